// Probing shapes against what the sensors saw, and cutting pieces.
#include "pieces.h"
#include "sight.h"

namespace {

using PerspectiveArrays = std::tuple<Doubles, double, double>;  // sensors, near range, most growth

struct Perspective {
  Size count;
  const double* sensors;
  double near_range, most;

  explicit Perspective(const PerspectiveArrays& arrays)
      : count(checked(std::get<0>(arrays), {ANY, 3})), sensors(std::get<0>(arrays).data()),
        near_range(std::get<1>(arrays)), most(std::get<2>(arrays)) {}

  double growth(Vec place, double nearer = 0) const {
    double range = count ? INFINITY : 0;
    for (Size k = 0; k < count; ++k) range = lesser(range, (place - Vec::at(sensors + 3 * k)).length());
    return lesser(greater((range - nearer) / near_range, 1.0), most);
  }
};

// Gathers one shape's probes into blocks, and tells when one is neither hidden nor near a return.
struct Prober {
  const Sights& sights;
  const Perspective& perspective;
  const Shape shape;
  const Piece own;
  const double detail, inset;
  Vec places[Sights::BLOCK] = {};
  int waiting = 0;
  double probed = 0, failed = 0;
  std::vector<float> returns = {};

  bool add(Vec place) { return places[waiting++] = place, waiting == Sights::BLOCK && flush(); }

  bool flush() {
    const int count = std::exchange(waiting, 0);
    if (count == 0) return false;
    float leads[Sights::BLOCK];
    sights.leads(places, leads);
    const auto passes = [&](float lead, double most) { return lead == -INFINITY ? shape.is_box : lead <= most; };
    double tolerances[Sights::BLOCK];
    Vec doubtful[Sights::BLOCK];
    int doubts = 0;
    for (int i = 0; i < count; ++i) {
      if (passes(leads[i], detail)) continue;
      const double tolerance = tolerances[doubts] = detail * perspective.growth(doubtful[doubts] = places[i]);
      if (passes(leads[i], tolerance)) continue;
      const Vec inward = shape.is_box ? shape.axes.c * -1 : shape.center - places[i];
      places[doubts] = places[i] + inward * (inset * tolerance / greater(inward.length(), 1e-30)), ++doubts;
    }
    if (doubts) sights.leads(places, leads);
    for (int i = 0; i < doubts; ++i) failed += !passes(leads[i], 0) && !is_near(doubtful[i], tolerances[i]);
    return probed += count, failed > 0;
  }

  bool is_near(Vec place, double tolerance) {
    const Size count = lesser<Size>(own.size, shape.is_box ? 8192 : 256);
    const Size known = returns.size() / 3;  // x, y and z in runs, made on first use
    returns.resize(3 * count);
    for (Size i = known; i < count; ++i) {
      const Vec p = own.sample(i, count) - shape.center;
      returns[i] = float(p.x), returns[count + i] = float(p.y), returns[2 * count + i] = float(p.z);
    }
    const float x = place.x - shape.center.x, y = place.y - shape.center.y, z = place.z - shape.center.z;
    const float most = tolerance * tolerance, *r = returns.data();
    int near = 0;
    for (Size i = 0; i < count; ++i) {
      const float a = r[i] - x, b = r[count + i] - y, c = r[2 * count + i] - z;
      near |= a * a + b * b + c * c <= most;
    }
    return near;
  }

  bool ellipsoid(const double* probes, Size most, double density) {
    const Vec h = shape.half * (1 / (detail * perspective.growth(shape.center, shape.radius())));
    const Size count = Size(lesser(Sights::BLOCK + density * 4.2 * (h.x * h.y + h.x * h.z + h.y * h.z), double(most)));
    for (Size i = 0; i < count; ++i)
      if (add(shape.center + shape.turned_out(Vec::at(probes + 3 * i).times(shape.half)))) return true;
    return flush();
  }

  // Its back face, in tiles that grow with the range. A tile at the rim is probed on the rim.
  bool slab(Size most, double density) {
    struct Tile { double x, y, half_x, half_y; };
    std::vector<Tile> tiles{{0, 0, 1, 1}};
    const auto place = [&](double x, double y) { return shape.center + shape.turned_out(shape.half.times({x, y, -1})); };
    for (double x : {-1, 1}) add(place(x, -1)), add(place(x, 1));
    for (size_t next = 0; next < tiles.size(); ++next) {  // coarse ones first, which find a wide opening early
      const auto [x, y, half_x, half_y] = tiles[next];
      const Vec probe = place(half_x < 1 && std::fabs(x) + half_x == 1 ? std::copysign(1, x) : x,
                              half_y < 1 && std::fabs(y) + half_y == 1 ? std::copysign(1, y) : y);
      if (add(probe)) return true;
      const double length = 2 * half_x * shape.half.x, width = 2 * half_y * shape.half.y;
      const double tolerance = detail * perspective.growth(probe, length + width);
      if (greater(length * length, width * width) * density <= tolerance * tolerance || Size(tiles.size()) > most) continue;
      for (double side : {-0.5, 0.5})
        tiles.push_back(length > width ? Tile{x + side * half_x, y, half_x / 2, half_y} : Tile{x, y + side * half_y, half_x, half_y / 2});
    }
    return flush();
  }
};

Doubles intrusions(const ShapeArrays& shape_arrays, const PieceArrays& piece_arrays, const Indices& rows, const Doubles& details,
                const std::vector<SightArrays>& sight_arrays, const PerspectiveArrays& perspective_arrays,
                const Doubles& probes, double density, double inset) {
  const Shapes shapes(shape_arrays);
  const Pieces pieces(piece_arrays);
  const Sights sights(sight_arrays);
  const Perspective perspective(perspective_arrays);
  const Size most = checked(probes, {ANY, 3});
  checked_indices(rows, {shapes.count}, pieces.count), checked(details, {shapes.count});
  Doubles found(shapes.count);
  run([&, out = found.mutable_data()] {
    for (Size k = 0; k < shapes.count; ++k) {
      Prober prober{sights, perspective, shapes[k], pieces[rows.data()[k]], details.data()[k], inset};
      shapes.are_boxes ? prober.slab(16 * most, density) : prober.ellipsoid(probes.data(), most, density);
      out[k] = prober.failed / prober.probed;
    }
  });
  return found;
}

// Chords between the two halves of a piece, one for each of sixteen directions in the plane of the cut.
class Chords {
 public:
  static constexpr int COUNT = Sights::BLOCK;

  Chords(const Piece& piece, Vec normal, double offset) : piece_(piece), count_(lesser(piece.size, SAMPLE)) {
    const Vec u = normal.across(), v = normal.cross(u);
    for (int i = 0; i < count_; ++i) {
      const Vec p = piece.sample(i, count_);
      x_[i] = float(u.dot(p - piece[0])), y_[i] = float(v.dot(p - piece[0])), height_[i] = float(normal.dot(p) - offset);
    }
  }

  bool exist() const { return *std::min_element(height_, height_ + count_) <= 0 && *std::max_element(height_, height_ + count_) > 0; }

  // Those of the hull: each round leans a plane as the last chord did, and finds the points that it then touches.
  void outermost() {
    float leans[2][COUNT] = {};
    for (int round = 0; round < 4; ++round) {
      choose(leans);
      for (int k = 0; k < COUNT; ++k) {
        const int a = ends_[0][k], b = ends_[1][k];
        leans[0][k] = leans[1][k] = (X[k] * (x_[b] - x_[a]) + X[k + 4] * (y_[b] - y_[a])) / (height_[b] - height_[a]);
      }
    }
  }

  void near_the_cut() {
    float leans[2][COUNT];
    std::fill_n(leans[0], COUNT, -2.f), std::fill_n(leans[1], COUNT, 2.f);
    choose(leans);
  }

  Vec at(int k, double share) const { return end(0, k) + (end(1, k) - end(0, k)) * share; }
  Vec crossing(int k) const { return at(k, height_[ends_[0][k]] / (height_[ends_[0][k]] - height_[ends_[1][k]])); }
  double length(int k) const { return (end(1, k) - end(0, k)).length(); }

  // Unmarks those that are not hidden, and gives up once more than `most_open` are. They are asked about a little
  // inside, where noise cannot uncover a chord along a face that is seen at a slant.
  bool keep_hidden(const Sights& sights, double slack, int most_open, bool* kept) const {
    Vec from[COUNT], along[COUNT], places[COUNT], middle{};
    for (int k = 0; k < COUNT; ++k) from[k] = end(0, k), along[k] = end(1, k) - from[k], middle = middle + at(k, 0.5) * (1.0 / COUNT);
    for (double share : {0.5, 0.25, 0.75, 0.125, 0.375, 0.625, 0.875}) {
      if (std::count(kept, kept + COUNT, false) > most_open) return false;
      float leads[COUNT];
      for (int k = 0; k < COUNT; ++k) {
        const Vec place = from[k] + along[k] * share;
        places[k] = place + (middle - place) * (slack / greater((middle - place).length(), slack));
      }
      sights.leads(places, leads);
      for (int k = 0; k < COUNT; ++k) kept[k] &= (leads[k] > -INFINITY) & (leads[k] <= slack);
    }
    return std::count(kept, kept + COUNT, false) <= most_open;
  }

 private:
  static constexpr Size SAMPLE = 384;
  static constexpr float A = 0.92388f, B = 0.70711f, C = 0.38268f;
  static constexpr float X[COUNT + 4] = {1, A, B, C, 0, -C, -B, -A, -1, -A, -B, -C, 0, C, B, A, 1, A, B, C};  // y is four on
  const Piece& piece_;
  Size count_;
  float x_[SAMPLE], y_[SAMPLE], height_[SAMPLE];
  int32_t ends_[2][COUNT] = {};

  Vec end(int side, int k) const { return piece_.sample(ends_[side][k], count_); }

  void choose(const float (&leans)[2][COUNT]) {
    float best[2][COUNT];
    std::fill_n(best[0], COUNT, -INFINITY), std::fill_n(best[1], COUNT, -INFINITY);
    for (int32_t i = 0; i < count_; ++i) {
      const int side = height_[i] > 0;
      const float x = x_[i], y = y_[i], height = height_[i];
#pragma omp simd
      for (int k = 0; k < COUNT; ++k) {
        const float value = X[k] * x + X[k + 4] * y - leans[side][k] * height, old = best[side][k];
        const int32_t old_end = ends_[side][k];
        ends_[side][k] = value > old ? i : old_end, best[side][k] = greater(value, old);
      }
    }
  }
};

// Places on the rim of a cut that both halves must hold: all round a solid, or else between neighbouring rays.
int crossings(Chords&& chords, const Sights& sights, double slack, double spacing, int most_open, Vec* found) {
  if (!chords.exist()) return 0;
  bool kept[Chords::COUNT];
  std::fill_n(kept, Chords::COUNT, true), chords.outermost();
  if (!chords.keep_hidden(sights, slack, most_open, kept)) {
    chords.near_the_cut();
    for (int k = 0; k < Chords::COUNT; ++k) kept[k] = chords.length(k) < spacing;
    chords.keep_hidden(sights, slack, Chords::COUNT - 1, kept);
  }
  int count = 0;
  for (int k = 0; k < Chords::COUNT; ++k) {
    if (!kept[k] || chords.length(k) < slack) continue;
    const Vec place = chords.crossing(k);
    const auto is_same = [&](Vec other) { return !(2 * (other - place).length() > slack); };
    if (place.finite() && std::none_of(found, found + count, is_same)) found[count++] = place;
  }
  return count;
}

py::tuple cut_pieces(const PieceArrays& arrays, const Indices& rows, const Doubles& planes,
                     const std::vector<SightArrays>& sight_arrays, const Doubles& slacks, const Doubles& spacings,
                     int most_open) {
  const Pieces pieces(arrays);
  const Sights sights(sight_arrays);
  const Size count = checked_indices(rows, {ANY}, pieces.count);
  checked(planes, {count, 4}), checked(slacks, {count}), checked(spacings, {count});
  Size room = 1, largest = 0, size = 0;
  for (Size k = 0; k < count; ++k)
    room += pieces[rows.data()[k]].size + 2 * Sights::BLOCK, largest = greater(largest, pieces[rows.data()[k]].size);
  if (room > INT32_MAX) throw std::invalid_argument("there are too many points");
  Doubles points({room, Size(3)});
  std::vector<int32_t> starts{0};
  run([&, out = points.mutable_data()] {
    std::vector<int32_t> beyond(largest + 1);
    for (Size k = 0; k < count; ++k) {
      const Piece piece = pieces[rows.data()[k]];
      const Vec normal = Vec::at(planes.data() + 4 * k);
      const double offset = planes.data()[4 * k + 3];
      Vec shared[Sights::BLOCK];
      const int added = sights.sights.empty() ? 0 : crossings({piece, normal, offset}, sights, slacks.data()[k], spacings.data()[k], most_open, shared);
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

void add_cover_kernels(py::module_& module) {
  module.def("intrusions", &intrusions);
  module.def("cut_pieces", &cut_pieces);
}
