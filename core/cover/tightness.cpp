#include "cover/tightness.h"

#include <memory>

namespace {

constexpr int MOST_PROBES = 4096;

// In the unit ball: the ends of the axes, then a sequence of which every start is even. One in eight is inside.
struct BallProbes : Columns<Floats, MOST_PROBES> {
  BallProbes() {
    for (int i = 0; i < MOST_PROBES; ++i) {
      const int k = i - 6;
      const double height = 2 * std::fmod(k * 0.7548776662, 1) - 1, turn = 2 * M_PI * k * 0.5698402910;
      const double radius = k % 8 ? 1 : std::cbrt(std::fmod(k * 0.6180339887, 1)),
                   level = std::sqrt(greater(1 - height * height, 0.0));
      const Vec end = Vec{1.0 * (i % 3 == 0), 1.0 * (i % 3 == 1), 1.0 * (i % 3 == 2)} * (i < 3 ? 1 : -1);
      const Vec probe = k < 0 ? end : Vec{level * std::cos(turn), level * std::sin(turn), height} * radius;
      x[i] = probe.x;
      y[i] = probe.y;
      z[i] = probe.z;
    }
  }
};

class Prober {
 public:
  Prober(const View& view, const Map& map, const Evidence& evidence, const Shape& shape, const Piece& piece,
         float tolerance)
      : view_(view),
        map_(map),
        evidence_(evidence),
        piece_(piece),
        is_slab_(shape.is_box),
        half_(as_point(shape.half)),
        center_(as_point(shape.center)),
        axes_(as_axes(shape.axes)),
        detail_(tolerance),
        front_(view.ray_to(center_).dot(axes_.c) < 0 ? 1 : -1) {
    for (const RangeImage& image : evidence.images) pixel_ = greater(pixel_, image.pixel_angle());
  }

  bool ellipsoid_passes() {
    static const BallProbes probes;
    float wanted = 16;
    for (int i = 0; i < wanted && i < MOST_PROBES; i += WIDTH) {
      if (fails(probes.from(i).times(in_all_lanes<Floats>(half_)))) return false;
      if (i) continue;
      const float step = lowest(tolerances(ranges_));
      wanted += 8.4f * (half_.x * half_.y + half_.x * half_.z + half_.y * half_.z) / (step * step);
    }
    return true;
  }

  // Its front is probed, in tiles that grow with the range. The coarse ones come first, and find a wide opening early.
  bool slab_passes() {
    struct Tile {
      float x, y, half_x, half_y;
    };
    static thread_local std::vector<Tile> tiles;
    tiles.assign({{-1, -1, 0, 0}, {-1, 1, 0, 0}, {1, -1, 0, 0}, {1, 1, 0, 0}});
    for (const float x : {-0.75f, -0.25f, 0.25f, 0.75f}) {
      for (const float y : {-2.f / 3, 0.f, 2.f / 3}) tiles.push_back({x, y, 0.25f, 1.f / 3});
    }
    const auto on_rim = [](Floats at, Floats half) {
      return magnitudes(at) + half > 0.99999f ? (at < 0 ? Floats{} - 1 : Floats{} + 1) : at;
    };
    for (size_t next = 0; next < tiles.size();) {
      const int count = lesser<size_t>(WIDTH, tiles.size() - next);
      const auto column = [&](float Tile::*field) {
        return made<Floats>([&](int lane) { return tiles[next + lesser(lane, count - 1)].*field; });
      };
      const Floats half_x = column(&Tile::half_x), half_y = column(&Tile::half_y);
      if (fails({on_rim(column(&Tile::x), half_x) * half_.x, on_rim(column(&Tile::y), half_y) * half_.y,
                 Floats{} + front_ * half_.z})) {
        return false;
      }
      const Floats lengths = 2 * half_.x * half_x, widths = 2 * half_.y * half_y;
      const uint32_t coarse = bits(greater(lengths, widths) > tolerances(ranges_ - lengths - widths));
      each_bit(tiles.size() < 16 * MOST_PROBES ? coarse & first_lanes<Floats>(count) : 0, [&](int lane) {
        const Tile tile = tiles[next + lane];
        const bool is_long = lengths[lane] > widths[lane];
        const float x = tile.half_x / 2 * is_long, y = tile.half_y / 2 * !is_long;
        tiles.push_back({tile.x - x, tile.y - y, tile.half_x - x, tile.half_y - y});
        tiles.push_back({tile.x + x, tile.y + y, tile.half_x - x, tile.half_y - y});
      });
      next += count;
    }
    return true;
  }

 private:
  static constexpr int MOST_VOXELS = 4096, MOST_WORK = 3'200'000 / WIDTH;
  const View& view_;
  const Map& map_;
  const Evidence& evidence_;
  const Piece& piece_;
  const bool is_slab_;
  const Point half_, center_;
  const Axes axes_;
  const float detail_, front_;
  float pixel_ = 0;
  Floats ranges_;
  Columns<Floats, MOST_VOXELS> voxels_;  // in the shape's axes, and read on first use
  float widths_[MOST_VOXELS];            // half of how far each one's returns spread along their surface
  int count_ = 0, last_ = 0, work_ = 0;

  Floats tolerances(Floats ranges) const {
    return detail_ * lesser(view_.growth_at(ranges), Floats{} + evidence_.most_growth);
  }

  uint32_t in_the_open(Floats ahead, Floats beyond) const {
    return bits(ahead > beyond) | (evidence_.is_whole && !is_slab_ ? bits(ahead == -INFINITY) : 0);
  }

  Places placed(const Places& local) const {
    return in_all_lanes<Floats>(center_) + in_all_lanes<Floats>(axes_.transposed()) * local;
  }

  // A probe in the open is asked about again a little inside, for a shape may stand that far out of a shadow.
  bool fails(const Places& local) {
    const Places places = placed(local);
    Floats squares = evidence_.images.empty() ? Floats{} : Floats{} + INFINITY;
    for (const RangeImage& image : evidence_.images) {
      const Places rays = places - in_all_lanes<Floats>(image.eye);
      squares = lesser(squares, rays.dot(rays));
    }
    ranges_ = roots(squares);
    const Floats allowed = tolerances(ranges_);
    // A ray that skims a surface seems to pass all that lies under it in its own pixel.
    const Floats step =
        is_slab_
            ? greater(lesser(0.8f * allowed, 2 * half_.z + view_.settings.plane_tolerance * view_.growth_at(ranges_)),
                      pixel_ * ranges_) +
                  view_.misfit * view_.growth_at(ranges_)
            : 0.8f * allowed;
    // A few voxels are quicker to ask than several images.
    const bool is_small = evidence_.is_whole && piece_.size() <= 16 * evidence_.images.size();
    uint32_t doubts = is_small ? far_from_all(local, allowed) : first_lanes<Floats>(WIDTH);
    if (doubts) {
      const Places inner = is_slab_ ? Places{local.x, local.y, local.z - front_ * step}
                                    : local * (1 - step / roots(local.dot(local) + 1e-30f));
      doubts &= in_the_open(leads(evidence_.images, placed(inner)), Floats{});
    }
    if (!doubts) return false;
    const Floats ahead = leads(evidence_.images, places);
    for (doubts &= in_the_open(ahead, allowed); doubts; doubts &= doubts - 1) {
      const int lane = __builtin_ctz(doubts);
      if (is_small || !has_voxel_within(as_point(in_lane(local, lane)), allowed[lane])) return true;
    }
    return false;
  }

  void read_voxels() {
    const Size size = piece_.size();
    count_ = lesser<Size>(size, is_slab_ ? MOST_VOXELS : 256);
    for (int i = 0; i < count_ || i % WIDTH; ++i) {
      const Voxel& voxel = map_.voxels[piece_[spread_row(lesser(i, count_ - 1), count_, size)]];
      const Point local = axes_ * (voxel.center - center_);
      voxels_.x[i] = local.x;
      voxels_.y[i] = local.y;
      voxels_.z[i] = local.z + (is_slab_ ? front_ * voxel.half.z : 0);
      widths_[i] = is_slab_ ? (voxel.half.x + voxel.half.y) / 2 : voxel.half.sum() / 3;
    }
  }

  Ints is_within(const Places& gaps, Floats widths, Floats distances) const {
    if (!is_slab_) return gaps.dot(gaps) <= (distances + widths) * (distances + widths);
    const Floats x = greater(magnitudes(gaps.x) - widths, Floats{}), y = greater(magnitudes(gaps.y) - widths, Floats{});
    return x * x + y * y + gaps.z * gaps.z <= distances * distances;
  }

  uint32_t far_from_all(const Places& local, Floats distances) {
    if (!count_) read_voxels();
    Ints near{};
    for (int i = 0; i < count_; ++i) {
      const Places voxel = in_all_lanes<Floats>(Point{voxels_.x[i], voxels_.y[i], voxels_.z[i]});
      near |= is_within(local - voxel, in_all_lanes<Floats>(widths_[i]), distances);
    }
    return bits(~near);
  }

  // The search begins where the last one ended. A shape that has cost too much has none, and so is cut.
  bool has_voxel_within(Point local, float distance) {
    if (!count_) read_voxels();
    for (int asked = 0; asked < count_ && ++work_ < MOST_WORK; asked += WIDTH) {
      const Places gaps = voxels_.from(last_) - in_all_lanes<Floats>(local);
      if (bits(is_within(gaps, loaded<Floats>(widths_ + last_), Floats{} + distance))) return true;
      last_ = last_ + WIDTH < count_ ? last_ + WIDTH : 0;
    }
    return false;
  }
};

}  // namespace

Evidence Evidence::about(const View& view, const Map& map, const Piece& piece) {
  constexpr int PROBES = 8;
  constexpr size_t MOST_EARLIER = 2;
  Evidence evidence{view.images, 0, true};
  evidence.images.reserve(view.images.size() + MOST_EARLIER);
  const Size size = piece.size(), count = lesser<Size>(size, PROBES);
  const auto voxel = [&](Size i) -> const Voxel& { return map.voxels[piece[spread_row(i, count, size)]]; };
  for (Size i = 0; i < count; ++i) evidence.most_growth = greater(evidence.most_growth, voxel(i).most_growth());

  Places places[PROBES / WIDTH];
  for (int i = 0; i < PROBES; i += WIDTH)
    places[i / WIDTH] = places_from(i, count, [&](Size k) { return voxel(k).center; });
  for (const RangeImage& image : view.keyframes) {
    int known = 0, free = 0;
    for (const Places& each : places) {
      const Rays<Floats> rays = image.rays_to(each);
      const Floats ahead = image.leads(rays), details = view.settings.detail * view.growth_at(rays.ranges);
      known += __builtin_popcount(bits(ahead > -details));
      free += __builtin_popcount(bits(ahead > 2 * details));
    }
    if (known > 2 * free) evidence.images.push_back(image);
    if (evidence.images.size() == view.images.size() + MOST_EARLIER) break;
  }
  return evidence;
}

bool is_tight(const View& view, const Map& map, const Evidence& evidence, const Shape& shape, const Piece& piece,
              float share) {
  const Point center = as_point(shape.center);
  const float growth = lesser(view.growth(center), evidence.most_growth);
  if (shape.radius() <= Tuning::SMALLEST * view.settings.detail * growth) return true;
  Prober prober(view, map, evidence, shape, piece, share * view.tolerance_at(center));
  return shape.is_box ? prober.slab_passes() : prober.ellipsoid_passes();
}

float roughness_of(const Map& map, const Shape& slab, const Piece& piece) {
  constexpr int SIDE = 4;
  float low[SIDE * SIDE], high[SIDE * SIDE];
  std::fill_n(low, SIDE * SIDE, INFINITY);
  std::fill_n(high, SIDE * SIDE, -INFINITY);
  const Axes axes = as_axes(slab.axes);
  const Point center = as_point(slab.center), scale = all_three(SIDE / 2).over(as_point(slab.half));
  const auto step = [](float at) { return int(lesser(greater(at + SIDE / 2, 0.f), SIDE - 1.f)); };
  for (const int32_t row : piece) {
    const Voxel& voxel = map.voxels[row];
    const Point local = axes * (voxel.center - center);
    const int part = step(local.x * scale.x) * SIDE + step(local.y * scale.y);
    low[part] = lesser(low[part], local.z - voxel.half.z);
    high[part] = greater(high[part], local.z + voxel.half.z);
  }
  float sum = 0, count = 0;
  for (int part = 0; part < SIDE * SIDE; ++part) {
    sum += greater(high[part] - low[part], 0.f);
    count += high[part] >= low[part];
  }
  return sum / count / 2;
}

bool is_too_thick(const View& view, const Shape& slab, float roughness, float factor) {
  const Settings& settings = view.settings;
  const Point ray = view.ray_to(as_point(slab.center));
  const float range = ray.length(), height = std::fabs(ray.dot(as_point(slab.axes.c))), reach = range + slab.half.x;
  if (slab.half.x <= 4 * factor * settings.detail * view.growth_at(range)) return false;
  const bool is_dense = view.images.empty() || reach * reach <= settings.detail * height * std::sqrt(view.density());
  const float noise = view.noise_at(range) * height / (range + 1e-30f);
  const float allowed = is_dense ? 2 * greater(settings.plane_tolerance, noise) + view.misfit
                                 : greater(0.6f * settings.plane_tolerance, noise);
  return slab.half.z > factor * (1 + Tuning::ROOM) * greater(allowed, 1.25f * roughness);
}
