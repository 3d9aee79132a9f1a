// Cutting pieces in two, so that a solid stays filled.
#include "pieces.h"
#include "sight.h"

namespace {

// Chords between the two halves of a piece, one for each of sixteen directions in the plane of the cut.
template <class F>
class Chords {
 public:
  explicit Chords(const std::vector<Sight>& sights) : lookout_(sights) {}

  // Whether there are points on both sides.
  bool span(const Piece& piece, Vec normal, double offset) {
    const Vec u = normal.across();
    origin_ = piece[0] - normal * (normal.dot(piece[0]) - offset), axes_ = {u, normal.cross(u), normal};
    const int count = piece.read_sample(SAMPLE, origin_, axes_, sample_);
    int before = 0, beyond = 0;
    for (int i = 0; i < count; ++i) {
      sides_[0][before] = sides_[1][beyond] = i;
      beyond += sample_.z[i] > 0, before += !(sample_.z[i] > 0);
    }
    counts_[0] = before, counts_[1] = beyond;
    return before && beyond;
  }

  // Places on the rim of the cut that both halves must hold: all round a solid, or else between neighbouring rays.
  int crossings(float slack, float spacing, int most_open, Vec* found) {
    lookout_.aim(origin_, axes_);
    choose(LEVEL, LEVEL);  // chords inside the hull, by which most pieces already show that they are no solid
    uint32_t kept = 0;
    if (most_open >= BLOCK || __builtin_popcount(hidden_at(0.5f, middle(), slack)) >= BLOCK - most_open)
      choose_outermost(), kept = hidden(ALL, slack, spacing, BLOCK - most_open);
    if (!kept && spacing > slack)
      choose_near_the_cut(), kept = hidden(~longer(spacing) & longer(slack), slack, spacing, 1);
    if (!kept) return 0;
    float xs[BLOCK], ys[BLOCK];
    kept &= longer(slack);
    for (int k = 0; k < PARTS; ++k) {
      const VecOf<F> place = from_[k] - along_[k] * (from_[k].z / along_[k].z);
      store(place.x, xs + k * LANES), store(place.y, ys + k * LANES);
      kept &= ~(bits((place.x - place.x) + (place.y - place.y) != 0) << k * LANES);
    }
    int count = 0;
    while (kept) {
      const int first = __builtin_ctz(kept);
      found[count++] = origin_ + axes_.a * xs[first] + axes_.b * ys[first], kept &= kept - 1;
      for (int k = 0; k < PARTS; ++k) {
        const F x = loaded<F>(xs + k * LANES) - xs[first], y = loaded<F>(ys + k * LANES) - ys[first];
        kept &= ~(bits(4 * (x * x + y * y) <= slack * slack) << k * LANES);
      }
    }
    return count;
  }

 private:
  using Wholes = WholesOf<F>;
  static constexpr int SAMPLE = 256, LANES = LANES_OF<F>, PARTS = BLOCK / LANES;
  static constexpr uint32_t ALL = (1 << BLOCK) - 1;
  static constexpr float A = 0.92388f, B = 0.70711f, C = 0.38268f;
  static constexpr float X[BLOCK + 4] = {1,  A,  B, C, 0, -C, -B, -A, -1, -A,
                                         -B, -C, 0, C, B, A,  1,  A,  B,  C};  // y is four on
  static constexpr F LEVEL[PARTS] = {};
  Lookout<F> lookout_;
  Vec origin_;
  Mat axes_;
  Columns<F, SAMPLE> sample_;
  int32_t sides_[2][SAMPLE], counts_[2];
  VecOf<F> from_[PARTS], along_[PARTS];

  static F x_of(int part) { return loaded<F>(X + part * LANES); }
  static F y_of(int part) { return loaded<F>(X + part * LANES + 4); }

  // Those of the hull: each round leans a plane as the last chord did, and finds the points that it then touches.
  void choose_outermost() {
    F leans[PARTS] = {};
    for (int round = 0; round < 3; ++round) {
      uint32_t changed = 0;
      for (int k = 0; k < PARTS; ++k) {
        const F last = std::exchange(leans[k], (x_of(k) * along_[k].x + y_of(k) * along_[k].y) / along_[k].z);
        changed |= bits(last != leans[k]);
      }
      if (!changed) break;
      choose(leans, leans);
    }
  }

  void choose_near_the_cut() {
    F before[PARTS], beyond[PARTS];
    for (int k = 0; k < PARTS; ++k) before[k] = F{} - 2, beyond[k] = F{} + 2;
    choose(before, beyond);
  }

  void choose(const F* leans_before, const F* leans_beyond) {
    touch(0, leans_before, from_), touch(1, leans_beyond, along_);
    for (int k = 0; k < PARTS; ++k) along_[k] = along_[k] - from_[k];
  }

  // The row rides in the low bits of each value, so that a plain maximum finds it.
  void touch(int side, const F* leans, VecOf<F>* ends) const {
    F best[PARTS];
    for (int k = 0; k < PARTS; ++k) best[k] = F(Wholes(F{} - 0x1p127f) | sides_[side][0]);
    for (int i = 0; i < counts_[side]; ++i) {
      const int32_t row = sides_[side][i];
      for (int k = 0; k < PARTS; ++k) {
        const F value = 1e-20f + x_of(k) * sample_.x[row] + y_of(k) * sample_.y[row] - leans[k] * sample_.z[row];
        best[k] = greater(F((Wholes(value) & -SAMPLE) | sides_[side][i]), best[k]);
      }
    }
    for (int k = 0; k < PARTS; ++k) ends[k] = sample_.at(Wholes(best[k]) & (SAMPLE - 1));
  }

  uint32_t longer(float length) const {
    uint32_t found = 0;
    for (int k = 0; k < PARTS; ++k) found |= bits(along_[k].dot(along_[k]) >= length * length) << k * LANES;
    return found;
  }

  VecOf<F> middle() const {
    VecOf<F> sum{F{}, F{}, F{}};
    for (int k = 0; k < PARTS; ++k) sum = sum + from_[k] + along_[k] * (F{} + 0.5f);
    return in_all_lanes<F>(Vec{total(sum.x), total(sum.y), total(sum.z)} * (1.0 / BLOCK));
  }

  // They are asked about a little inside, where noise cannot uncover a chord along a face that is seen at a slant.
  uint32_t hidden_at(float share, const VecOf<F>& inside, float slack) const {
    VecOf<F> places[PARTS];
    F leads[PARTS], ranges[PARTS];
    for (int k = 0; k < PARTS; ++k) {
      const VecOf<F> away = from_[k] + along_[k] * (share - F{}) - inside;
      places[k] = inside + away * (1 - slack / greater(roots(away.dot(away)), slack - F{}));
    }
    lookout_.look(places, leads, ranges);
    uint32_t found = 0;
    for (int k = 0; k < PARTS; ++k) found |= bits((leads[k] > -INFINITY) & (leads[k] <= slack)) << k * LANES;
    return found;
  }

  // Those of the `kept` that are hidden all along, or none if they are fewer than `fewest`.
  uint32_t hidden(uint32_t kept, float slack, float spacing, int fewest) const {
    const VecOf<F> inside = middle();
    for (float share : {0.5f, 0.25f, 0.75f, 0.125f, 0.375f, 0.625f, 0.875f}) {
      if (!kept || __builtin_popcount(kept) < fewest) return 0;
      if (share == 0.125f && !(kept & longer(2 * spacing))) break;  // every ray has been asked
      kept &= hidden_at(share, inside, slack);
    }
    return __builtin_popcount(kept) < fewest ? 0 : kept;
  }
};

// Writes the points before the plane and then those beyond, each after the `shared` ones. Returns the first's size.
Size part(const Piece& piece, Vec normal, double offset, const Piece& shared, uint8_t* sides, double* out) {
  Size beyond = 0;
  for (Size i = 0; i < piece.size; ++i) beyond += sides[i] = normal.dot(piece[i]) > offset;
  const Size size = shared.size + piece.size - beyond;
  double *first = std::copy_n(shared.points, 3 * shared.size, out),
         *second = std::copy_n(shared.points, 3 * shared.size, out + 3 * size);
  for (Size i = 0; i < piece.size; ++i) {
    const Size step = 3 * sides[i];
    std::memcpy(step ? second : first, piece.points + 3 * i, sizeof(Vec));
    second += step, first += 3 - step;
  }
  return size;
}

py::tuple cut_pieces(const PieceArrays& arrays, const Indices& rows, const Doubles& planes,
                     const std::vector<SightArrays>& sight_arrays, const Doubles& slacks, const Doubles& spacings,
                     int most_open) {
  const Pieces pieces(arrays);
  const std::vector<Sight> sights = sights_of(sight_arrays);
  const Size count = checked_indices(rows, {ANY}, pieces.count);
  checked(planes, {count, 4}), checked(slacks, {count}), checked(spacings, {count});
  Size room = 1, largest = 0, size = 0;
  for (Size k = 0; k < count; ++k)
    room += pieces[rows.data()[k]].size + 2 * BLOCK, largest = greater(largest, pieces[rows.data()[k]].size);
  if (room > INT32_MAX) throw std::invalid_argument("there are too many points");
  Doubles points({room, Size(3)});
  std::vector<int32_t> starts{0};
  run_lanes([&, out = points.mutable_data()](auto zeros) {
    Chords<decltype(zeros)> chords(sights);
    std::vector<uint8_t> sides(largest);
    for (Size k = 0; k < count; ++k) {
      const Piece piece = pieces[rows.data()[k]];
      const Vec normal = Vec::at(planes.data() + 4 * k);
      const double offset = planes.data()[4 * k + 3];
      Vec rim[BLOCK];
      Piece shared{&rim[0].x, 0};
      if (piece.size && !sights.empty() && chords.span(piece, normal, offset))
        shared.size = chords.crossings(float(slacks.data()[k]), float(spacings.data()[k]), most_open, rim);
      starts.push_back(int32_t(size + part(piece, normal, offset, shared, sides.data(), out + 3 * size)));
      starts.push_back(int32_t(size += piece.size + 2 * shared.size));
    }
  });
  return py::make_tuple(first_rows(points, size), as_array(std::move(starts)));
}

Indices leaves_of(const Doubles& places, const Indices& roots, const Doubles& planes, const Indices& halves) {
  const Size n = checked(places, {ANY, 3}), count = checked(planes, {ANY, 4});
  checked_indices(roots, {n}, count), checked_indices(halves, {count, 2}, count, -1);
  Indices leaves(n);
  run([&, half = halves.data(), out = leaves.mutable_data()] {
    for (Size i = 0; i < n; ++i) {
      const Vec place = Vec::at(places.data() + 3 * i);
      Size node = -1;
      for (Size next = roots.data()[i]; next > node;) {  // a node comes after its parent
        const double* plane = planes.data() + 4 * (node = next);
        next = Vec::at(plane).dot(place) > plane[3] ? half[2 * node + 1] : half[2 * node];
      }
      out[i] = int32_t(node);
    }
  });
  return leaves;
}

}  // namespace

void add_cover_kernels(py::module_& module) {
  module.def("cut_pieces", &cut_pieces);
  module.def("leaves_of", &leaves_of);
}
