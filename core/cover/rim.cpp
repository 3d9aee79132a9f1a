#include "cover/rim.h"

#include <utility>

namespace {

// Chords between the two halves of a piece, one for each of sixteen directions in the plane of the cut.
class Chords {
 public:
  static constexpr int COUNT = 16;

  Chords(const Images& images, const Shape& shape, float slack)
      : images_(images),
        origin_(as_point(shape.center)),
        axes_(as_axes({shape.axes.b, shape.axes.c, shape.axes.a})),
        slack_(slack) {}

  // Whether there are voxels on both sides. Inferred ones come last in a piece, and no sample may miss them.
  bool span(const Map& map, const Piece& piece) {
    const Size size = piece.size(), count = lesser<Size>(size, SAMPLE), tail = count < size ? SAMPLE / 4 : 0;
    for (int i = 0; i < count; ++i) {
      const Size row = i < tail ? size - 1 - i : spread_row(i - tail, count - tail, size - tail);
      const Point local = axes_ * (map.voxels[piece[row]].center - origin_);
      sample_.x[i] = local.x;
      sample_.y[i] = local.y;
      sample_.z[i] = local.z;
      width_ += 2 * map.voxels[piece[row]].half.most() / count;
      sides_[local.z > 0][counts_[local.z > 0]++] = i;
    }
    return counts_[0] && counts_[1];
  }

  std::vector<Point> crossings(float spacing, int most_open) {
    choose(LEVEL, LEVEL);  // chords inside the hull, by which most pieces already show that they are no solid
    uint32_t kept = 0;
    if (most_open >= COUNT || __builtin_popcount(hidden_at(0.5f, middle())) >= COUNT - most_open) {
      choose_outermost();
      kept = hidden(ALL, spacing, COUNT - most_open);
    }
    if (!kept && spacing > slack_) {
      choose_near_the_cut();
      kept = hidden(~longer(spacing) & longer(slack_), spacing, 1);
    }
    std::vector<Point> found;
    each_bit(kept & longer(slack_ + 1.5f * width_), [&](int chord) {
      const Vec from = in_lane(from_[chord / WIDTH], chord % WIDTH),
                along = in_lane(along_[chord / WIDTH], chord % WIDTH);
      const Point place = origin_ + axes_.transposed() * as_point(from - along * (from.z / along.z));
      const auto is_same = [&](Point other) { return 2 * (other - place).length() <= slack_; };
      if (place.finite() && std::none_of(found.begin(), found.end(), is_same)) found.push_back(place);
    });
    return found;
  }

 private:
  static constexpr int SAMPLE = 256, PARTS = COUNT / WIDTH;
  static constexpr uint32_t ALL = (1 << COUNT) - 1;
  static constexpr float A = 0.92388f, B = 0.70711f, C = 0.38268f;
  static constexpr float X[COUNT + 4] = {1,  A,  B, C, 0, -C, -B, -A, -1, -A,
                                         -B, -C, 0, C, B, A,  1,  A,  B,  C};  // y is four on
  static constexpr Floats LEVEL[PARTS] = {};
  const Images& images_;
  const Point origin_;
  const Axes axes_;  // the last is across the cut
  const float slack_;
  float width_ = 0;  // of a voxel. A chord that is hardly longer leaves nothing open
  Columns<Floats, SAMPLE> sample_;
  int32_t sides_[2][SAMPLE], counts_[2] = {};
  Places from_[PARTS], along_[PARTS] = {};

  static Floats x_of(int part) { return loaded<Floats>(X + part * WIDTH); }
  static Floats y_of(int part) { return loaded<Floats>(X + part * WIDTH + 4); }

  // Those of the hull: each round leans a plane as the last chord did, and finds the places that it then touches.
  void choose_outermost() {
    Floats leans[PARTS] = {};
    for (int round = 0; round < 3; ++round) {
      uint32_t changed = 0;
      for (int k = 0; k < PARTS; ++k) {
        const Floats last = std::exchange(leans[k], (x_of(k) * along_[k].x + y_of(k) * along_[k].y) / along_[k].z);
        changed |= bits(last != leans[k]);
      }
      if (!changed) break;
      choose(leans, leans);
    }
  }

  void choose_near_the_cut() {
    Floats before[PARTS], beyond[PARTS];
    std::fill_n(before, PARTS, Floats{} - 2);
    std::fill_n(beyond, PARTS, Floats{} + 2);
    choose(before, beyond);
  }

  void choose(const Floats* leans_before, const Floats* leans_beyond) {
    touch(0, leans_before, from_);
    touch(1, leans_beyond, along_);
    for (int k = 0; k < PARTS; ++k) along_[k] = along_[k] - from_[k];
  }

  // The row rides in the low bits of each value, so that a plain maximum finds it.
  void touch(int side, const Floats* leans, Places* ends) const {
    Floats best[PARTS];
    for (int k = 0; k < PARTS; ++k) best[k] = Floats(Ints(Floats{} - 0x1p127f) | sides_[side][0]);
    for (int i = 0; i < counts_[side]; ++i) {
      const int32_t row = sides_[side][i];
      for (int k = 0; k < PARTS; ++k) {
        const Floats value = 1e-20f + x_of(k) * sample_.x[row] + y_of(k) * sample_.y[row] - leans[k] * sample_.z[row];
        best[k] = greater(Floats((Ints(value) & -SAMPLE) | row), best[k]);
      }
    }
    for (int k = 0; k < PARTS; ++k) ends[k] = sample_.at(Ints(best[k]) & (SAMPLE - 1));
  }

  uint32_t longer(float length) const {
    uint32_t found = 0;
    for (int k = 0; k < PARTS; ++k) found |= bits(along_[k].dot(along_[k]) >= length * length) << k * WIDTH;
    return found;
  }

  Places middle() const {
    Places sum{};
    for (int k = 0; k < PARTS; ++k) sum = sum + from_[k] + along_[k] * (Floats{} + 0.5f);
    return in_all_lanes<Floats>(Point{total(sum.x), total(sum.y), total(sum.z)} * (1.f / COUNT));
  }

  // They are asked about a little inside, where noise cannot uncover a chord along a face that is seen at a slant.
  uint32_t hidden_at(float share, const Places& inside) const {
    uint32_t found = 0;
    for (int k = 0; k < PARTS; ++k) {
      const Places away = from_[k] + along_[k] * (Floats{} + share) - inside;
      const Places local = inside + away * (1 - slack_ / greater(roots(away.dot(away)), Floats{} + slack_));
      const Floats ahead =
          leads(images_, in_all_lanes<Floats>(origin_) + in_all_lanes<Floats>(axes_.transposed()) * local);
      found |= bits((ahead > -INFINITY) & (ahead <= slack_)) << k * WIDTH;
    }
    return found;
  }

  // Those of the `kept` that are hidden all along, or none if they are fewer than `fewest`.
  uint32_t hidden(uint32_t kept, float spacing, int fewest) const {
    const Places inside = middle();
    for (const float share : {0.5f, 0.25f, 0.75f, 0.125f, 0.375f, 0.625f, 0.875f}) {
      if (!kept || __builtin_popcount(kept) < fewest) return 0;
      if (share == 0.125f && !(kept & longer(2 * spacing))) break;  // every ray has been asked
      kept &= hidden_at(share, inside);
    }
    return __builtin_popcount(kept) < fewest ? 0 : kept;
  }
};

}  // namespace

std::vector<Point> rim_of_cut(const View& view, const Map& map, const Images& images, const Shape& shape,
                              const Piece& piece) {
  const Point center = as_point(shape.center);
  Chords chords(images, shape, Tuning::SLACK * view.detail(center));
  if (images.empty() || !chords.span(map, piece)) return {};
  // In foliage many chords are hidden by chance, so a solid needs nearly all, unless dense rays have shown it to be one
  // at an earlier cut. The halves of a small piece overlap anyway.
  const auto is_dense = [&](const Sensor& sensor) { return !sensor.has_gaps(view.settings); };
  const bool is_solid = map.voxels[piece.back()].key.layer == RIM && shape.half.x > 4 * view.detail(center) &&
                        std::any_of(view.sensors.begin(), view.sensors.end(), is_dense);
  const std::vector<Point> rim = chords.crossings(view.range_to(center) * view.spacing(), shape.is_box ? Chords::COUNT
                                                                                          : is_solid ? Chords::COUNT / 2
                                                                                                     : 3);
  if (!shape.is_box || rim.size() <= 2) return rim;
  const Point across = as_point(shape.axes.b);
  const auto [first, last] =
      std::minmax_element(rim.begin(), rim.end(), [&](Point a, Point b) { return (a - b).dot(across) < 0; });
  return {*first, *last};
}
