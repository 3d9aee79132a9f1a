// Cutting pieces in two, so that a solid stays filled.
#include "pieces.h"
#include "sight.h"

namespace {

// Chords between the two halves of a piece, one for each of sixteen directions in the plane of the cut.
class Chords {
 public:
  Chords(const Piece& piece, Vec normal, double offset) {
    const Vec u = normal.across();
    origin_ = piece[0] - normal * (normal.dot(piece[0]) - offset), axes_ = {u, normal.cross(u), normal};
    const Size count = lesser(piece.size, SAMPLE);
    int before = 0, beyond = 0;
    for (Size i = 0; i < count; ++i) {
      const Vec p = axes_ * (piece.sample(i, count) - origin_);
      sides_[0][before] = sides_[1][beyond] = {float(p.x), float(p.y), float(p.z)};
      beyond += float(p.z) > 0, before += !(float(p.z) > 0);
    }
    counts_[0] = before, counts_[1] = beyond;
  }

  // Places on the rim of the cut that both halves must hold: all round a solid, or else between neighbouring rays.
  int crossings(Lookout& lookout, float slack, float spacing, int most_open, Vec* found) {
    if (!counts_[0] || !counts_[1]) return 0;
    lookout.aim(origin_, axes_);
    choose_outermost();
    uint32_t kept = hidden(lookout, ALL, slack, BLOCK - most_open);
    if (!kept) choose_near_the_cut(), kept = hidden(lookout, ~longer(spacing) & longer(slack), slack, 1);
    Local places[BLOCK];
    int count = 0;
    for (kept = kept ? kept & longer(slack) : 0; kept; kept &= kept - 1) {
      const int k = __builtin_ctz(kept);
      const float share = -from_.z[k] / along_.z[k];
      const float x = from_.x[k] + along_.x[k] * share, y = from_.y[k] + along_.y[k] * share;
      bool is_new = (x - x) + (y - y) == 0;
      for (int j = 0; j < count; ++j)
        is_new &= 4 * ((places[j].x - x) * (places[j].x - x) + (places[j].y - y) * (places[j].y - y)) > slack * slack;
      places[count] = {x, y, 0}, count += is_new;
    }
    for (int j = 0; j < count; ++j) found[j] = origin_ + axes_.a * places[j].x + axes_.b * places[j].y;
    return count;
  }

 private:
  struct Local { float x, y, z; };
  static constexpr Size SAMPLE = 256;
  static constexpr uint32_t ALL = (1 << BLOCK) - 1;
  static constexpr float A = 0.92388f, B = 0.70711f, C = 0.38268f;
  static constexpr float X[BLOCK + 4] = {1,  A,  B, C, 0, -C, -B, -A, -1, -A,
                                         -B, -C, 0, C, B, A,  1,  A,  B,  C};  // y is four on
  Vec origin_;
  Mat axes_;
  Local sides_[2][SAMPLE];
  int counts_[2];
  Block from_, along_;

  // Those of the hull: each round leans a plane as the last chord did, and finds the points that it then touches.
  void choose_outermost() {
    float leans[BLOCK] = {};
    for (int round = 0; round < 4; ++round) {
      choose(leans, leans);
      for (int k = 0; k < BLOCK; ++k) leans[k] = (X[k] * along_.x[k] + X[k + 4] * along_.y[k]) / along_.z[k];
    }
  }

  void choose_near_the_cut() {
    float before[BLOCK], beyond[BLOCK];
    std::fill_n(before, BLOCK, -2.f), std::fill_n(beyond, BLOCK, 2.f);
    choose(before, beyond);
  }

  void choose(const float* leans_before, const float* leans_beyond) {
    touch(0, leans_before, from_), touch(1, leans_beyond, along_);
    for (int k = 0; k < BLOCK; ++k) along_.x[k] -= from_.x[k], along_.y[k] -= from_.y[k], along_.z[k] -= from_.z[k];
  }

  // The row rides in the low bits of each value, so that a plain maximum finds it.
  void touch(int side, const float* leans, Block& ends) const {
    using Floats = float __attribute__((vector_size(32)));
    using Bits = int32_t __attribute__((vector_size(32)));
    Floats x[2], y[2], lean[2], best[2];
    std::memcpy(x, X, sizeof x), std::memcpy(y, X + 4, sizeof y), std::memcpy(lean, leans, sizeof lean);
    best[0] = best[1] = Floats{} - 0x1p127f;
    for (int32_t i = 0; i < counts_[side]; ++i) {
      const Local p = sides_[side][i];
      for (int half = 0; half < 2; ++half) {
        const Floats value =
            Floats((Bits(x[half] * p.x + y[half] * p.y - lean[half] * p.z + 1e-20f) & -int32_t(SAMPLE)) | i);
        best[half] = value > best[half] ? value : best[half];
      }
    }
    int32_t rows[BLOCK];
    std::memcpy(rows, best, sizeof rows);
    for (int k = 0; k < BLOCK; ++k) {
      const Local p = sides_[side][rows[k] & (SAMPLE - 1)];
      ends.x[k] = p.x, ends.y[k] = p.y, ends.z[k] = p.z;
    }
  }

  uint32_t longer(float length) const {
    uint32_t found = 0;
    for (int k = 0; k < BLOCK; ++k)
      found |=
          uint32_t(along_.x[k] * along_.x[k] + along_.y[k] * along_.y[k] + along_.z[k] * along_.z[k] >= length * length)
          << k;
    return found;
  }

  // Those of the `kept` that are hidden, or none if they are fewer than `fewest`. They are asked about a little
  // inside, where noise cannot uncover a chord along a face that is seen at a slant.
  uint32_t hidden(const Lookout& lookout, uint32_t kept, float slack, int fewest) const {
    Local middle{};
    for (int k = 0; k < BLOCK; ++k) {
      middle.x += (from_.x[k] + along_.x[k] / 2) / BLOCK, middle.y += (from_.y[k] + along_.y[k] / 2) / BLOCK;
      middle.z += (from_.z[k] + along_.z[k] / 2) / BLOCK;
    }
    for (float share : {0.5f, 0.25f, 0.75f, 0.125f, 0.375f, 0.625f, 0.875f}) {
      if (!kept || __builtin_popcount(kept) < fewest) return 0;
      Block places;
      float leads[BLOCK], ranges[BLOCK];
      for (int k = 0; k < BLOCK; ++k) {
        const float x = from_.x[k] + along_.x[k] * share - middle.x, y = from_.y[k] + along_.y[k] * share - middle.y;
        const float z = from_.z[k] + along_.z[k] * share - middle.z;
        const float left = 1 - slack / greater(std::sqrt(x * x + y * y + z * z), slack);
        places.x[k] = middle.x + x * left, places.y[k] = middle.y + y * left, places.z[k] = middle.z + z * left;
      }
      lookout.look(places, leads, ranges);
      uint32_t behind = 0;
      for (int k = 0; k < BLOCK; ++k) behind |= uint32_t((leads[k] > -INFINITY) & (leads[k] <= slack)) << k;
      kept &= behind;
    }
    return __builtin_popcount(kept) < fewest ? 0 : kept;
  }
};

py::tuple cut_pieces(const PieceArrays& arrays, const Indices& rows, const Doubles& planes,
                     const std::vector<SightArrays>& sight_arrays, const Doubles& slacks, const Doubles& spacings,
                     int most_open) {
  const Pieces pieces(arrays);
  Lookout lookout(sight_arrays);
  const Size count = checked_indices(rows, {ANY}, pieces.count);
  checked(planes, {count, 4}), checked(slacks, {count}), checked(spacings, {count});
  Size room = 1, largest = 0, size = 0;
  for (Size k = 0; k < count; ++k)
    room += pieces[rows.data()[k]].size + 2 * BLOCK, largest = greater(largest, pieces[rows.data()[k]].size);
  if (room > INT32_MAX) throw std::invalid_argument("there are too many points");
  Doubles points({room, Size(3)});
  std::vector<int32_t> starts{0};
  run([&, out = points.mutable_data()] {
    std::vector<int32_t> beyond(largest + 1);
    for (Size k = 0; k < count; ++k) {
      const Piece piece = pieces[rows.data()[k]];
      const Vec normal = Vec::at(planes.data() + 4 * k);
      const double offset = planes.data()[4 * k + 3];
      Vec shared[BLOCK];
      const float slack = float(slacks.data()[k]), spacing = float(spacings.data()[k]);
      int added = 0;
      if (piece.size && !lookout.is_blind())
        added = Chords(piece, normal, offset).crossings(lookout, slack, spacing, most_open, shared);
      Size next = size, others = 0;
      for (int i = 0; i < added; ++i) shared[i].store(out + 3 * next++);
      for (int32_t i = 0; i < piece.size; ++i) {
        const bool is_beyond = normal.dot(piece[i]) > offset;
        std::memcpy(out + 3 * next, piece.points + 3 * Size(i), sizeof(Vec));
        beyond[others] = i, next += !is_beyond, others += is_beyond;
      }
      starts.push_back(int32_t(next));
      for (int i = 0; i < added; ++i) shared[i].store(out + 3 * next++);
      for (Size i = 0; i < others; ++i) std::memcpy(out + 3 * next++, piece.points + 3 * Size(beyond[i]), sizeof(Vec));
      starts.push_back(int32_t(size = next));
    }
  });
  return py::make_tuple(first_rows(points, size), as_array(std::move(starts)));
}

}  // namespace

void add_cover_kernels(py::module_& module) { module.def("cut_pieces", &cut_pieces); }
