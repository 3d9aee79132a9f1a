// Boxes and least ellipsoids around the runs of points that geometry/pieces.py holds.
#include <numeric>

#include "lanes.h"
#include "math/eigen.h"
#include "shapes.h"

namespace {

struct Piece {
  const double* points;
  Size size;

  Vec operator[](Size i) const { return Vec::at(points + 3 * i); }
  // The i-th of `count` points that stand for all.
  Vec sample(Size i, Size count) const { return (*this)[spread_row(i, count, size)]; }

  // The square of the factor by which the ellipsoid must be scaled to hold the points.
  double squared_reach(const Shape& shape) const {
    const Mat map = shape.to_sphere();
    int64_t most = 0;  // positive doubles are ordered as their bits, and a maximum of integers vectorises
    for (Size i = 0; i < size; ++i) {
      const Vec local = map * ((*this)[i] - shape.center);
      most = greater(most, same_bits<int64_t>(local.dot(local)));
    }
    return same_bits<double>(most);
  }
};

using PieceArrays = std::tuple<Doubles, Indices>;  // the points, and where each piece starts

struct Pieces {
  Size count;
  const double* points;
  const int32_t* starts;

  explicit Pieces(const PieceArrays& arrays) : points(std::get<0>(arrays).data()), starts(std::get<1>(arrays).data()) {
    count = checked_indices(std::get<1>(arrays), {ANY}, checked(std::get<0>(arrays), {ANY, 3}) + 1) - 1;
    if (count < 0 || !std::is_sorted(starts, starts + count + 1)) throw std::invalid_argument("the starts must ascend");
  }
  Piece operator[](Size k) const { return {points + 3 * Size(starts[k]), starts[k + 1] - starts[k]}; }
};

// Receives a shape for each piece, of which none may be empty.
class Enclosures {
 public:
  explicit Enclosures(const Pieces& pieces)
      : centers_({pieces.count, Size(3)}),
        halves_({pieces.count, Size(3)}),
        rotations_({pieces.count, Size(3), Size(3)}) {
    for (Size k = 0; k < pieces.count; ++k)
      if (pieces[k].size == 0) throw std::invalid_argument("a piece is empty");
  }
  void set(Size k, const Shape& shape) {
    shape.center.store(centers_.mutable_data() + 3 * k), shape.half.store(halves_.mutable_data() + 3 * k);
    shape.axes.transposed().store(rotations_.mutable_data() + 9 * k);
  }
  py::tuple arrays() const { return py::make_tuple(centers_, halves_, rotations_); }

 private:
  Doubles centers_, halves_, rotations_;
};

Eigen principal_axes(const Piece& piece, Size count) {
  Moments moments(piece[0]);
  for (Size i = 0; i < count; ++i) moments.add(piece.sample(i, count), 1);
  return eigen(moments.covariance());
}

Shape box_around(const Piece& piece, const Mat& axes) {
  Vec low{0, 0, 0}, high = low;
  for (Size i = 1; i < piece.size; ++i) {
    const Vec local = axes * (piece[i] - piece[0]);
    low = low.lower(local), high = high.upper(local);
  }
  return {piece[0] + axes.transposed() * (low + high) * 0.5, (high - low) * 0.5, axes, true};
}

py::tuple principal_boxes(const PieceArrays& arrays) {
  const Pieces pieces(arrays);
  Enclosures found(pieces);
  run([&] {
    for (Size k = 0; k < pieces.count; ++k)
      found.set(k, box_around(pieces[k], principal_axes(pieces[k], lesser<Size>(pieces[k].size, 1024)).axes));
  });
  return found.arrays();
}

template <class F>
struct Spectra { VecOf<F> values; MatOf<F> axes; };  // in no order; the axes are the rows

// Jacobi's method, for matrices of about unit size.
template <class F>
Spectra<F> spectra(const MatOf<F>& m) {
  const F zero{}, one = zero + 1;
  F values[] = {m.a.x, m.b.y, m.c.z}, skews[] = {m.b.z, m.a.z, m.a.y};  // each between the other two axes
  VecOf<F> axes[] = {{one, zero, zero}, {zero, one, zero}, {zero, zero, one}};
  for (int sweep = 0; sweep < 6; ++sweep) {
    if (!bits(magnitudes(skews[0]) + magnitudes(skews[1]) + magnitudes(skews[2]) > 1e-5f * m.trace())) break;
#pragma GCC unroll 3
    for (int p = 0; p < 3; ++p) {
      const int q = (p + 1) % 3, r = (p + 2) % 3;
      const F skew = magnitudes(skews[r]) > 1e-12f ? skews[r] : zero, half = (values[q] - values[p]) / 2;
      const F root = roots(half * half + skew * skew + 1e-30f), t = skew / (half + (half < 0 ? -root : root));
      const F c = 1 / roots(1 + t * t), s = t * c, rp = skews[q], rq = skews[p];
      values[p] -= t * skew, values[q] += t * skew;
      skews[r] = zero, skews[q] = c * rp - s * rq, skews[p] = s * rp + c * rq;
      const VecOf<F> first = axes[p], second = axes[q];
      axes[p] = first * c - second * s, axes[q] = first * s + second * c;
    }
  }
  return {{greater(values[0], zero), greater(values[1], zero), greater(values[2], zero)}, {axes[0], axes[1], axes[2]}};
}

template <class F>
struct Sums {
  F weight{}, xx{}, xy{}, xz{}, yy{}, yz{}, zz{};
  VecOf<F> linear{};

  void add(const VecOf<F>& p, F w) {
    const VecOf<F> e = p * w;
    weight += w, linear = linear + e;
    xx += e.x * p.x, xy += e.x * p.y, xz += e.x * p.z, yy += e.y * p.y, yz += e.y * p.z, zz += e.z * p.z;
  }
  VecOf<F> mean() const { return linear * (1 / weight); }
  MatOf<F> covariance(const VecOf<F>& floor) const {
    const F share = 1 / weight;
    const VecOf<F> m = linear * share;
    const F a = xy * share - m.x * m.y, b = xz * share - m.x * m.z, c = yz * share - m.y * m.z;
    return {{xx * share - m.x * m.x + floor.x, a, b},
            {a, yy * share - m.y * m.y + floor.y, c},
            {b, c, zz * share - m.z * m.z + floor.z}};
  }
};

constexpr int SAMPLE = 64, LATE = 24;

// Shifts weight to the outermost points of each piece's sample, until their moments give the least ellipsoid.
// Each lane works on a piece of its own.
template <class F>
class Outlines {
 public:
  static constexpr int LANES = LANES_OF<F>;

  // The last piece is the largest.
  void begin(const Piece* pieces, const double* thinnest) {
    size_ = int(lesser<Size>(pieces[LANES - 1].size, SAMPLE));
    F counts;
    for (int i = 0; i < size_; ++i) places_[i] = VecOf<F>{};
    for (int lane = 0; lane < LANES; ++lane) {
      const Piece piece = pieces[lane];
      const Size count = lesser<Size>(piece.size, SAMPLE);
      const Vec origin = origins_[lane] = piece[0];
      counts[lane] = float(count), thinnest_[lane] = float(thinnest[lane]);
      for (Size i = 1; i < count; ++i) set_lane(places_[i], lane, piece.sample(i, count) - origin);
    }
    units_ = greater(thinnest_, F{} + 1e-30f);
    for (int i = 0; i < size_; ++i)
      units_ = greater(units_, magnitudes(places_[i].x) + magnitudes(places_[i].y) + magnitudes(places_[i].z));
    whiten(counts);
  }

  // A piece's outermost point in each of 24 sectors, which its sample may have missed.
  void add_outermost(const Piece* pieces, const Shape* shapes) {
    VecOf<F>* const added = places_ + size_;
    for (int i = 0; i < LATE; ++i) added[i] = VecOf<F>{}, weights_[size_ + i] = F{} + 1.f / LATE;
    for (int lane = 0; lane < LANES; ++lane) {
      const Piece piece = pieces[lane];
      const Mat map = shapes[lane].to_sphere();
      const Vec center = shapes[lane].center;
      if (Size(squares_.size()) < piece.size) squares_.resize(piece.size);
      uint32_t* const squares = squares_.data();
      for (Size i = 0; i < piece.size; ++i) {
        const Vec local = map * (piece[i] - center);
        const float x = float(local.x), y = float(local.y), z = float(local.z), xx = x * x, yy = y * y, zz = z * z;
        const uint32_t longest = zz > greater(xx, yy) ? 16 : yy > xx ? 8 : 0;
        squares[i] = (same_bits<uint32_t>(xx + yy + zz) & -32) | longest | (x > 0) | (y > 0) << 1 | (z > 0) << 2;
      }
      uint64_t most[LATE] = {};  // the sector rides in the low bits of the square, and the row below that
      for (Size i = 0; i < piece.size; ++i)
        most[squares[i] % 32] = greater(most[squares[i] % 32], uint64_t(squares[i]) << 32 | uint64_t(i));
      for (int k = 0; k < LATE; ++k)
        set_lane(added[k], lane, piece[uint32_t(most[k])] - origins_[lane]);
    }
    const F share = 1 / sums_.weight;
    sums_ = Sums<F>{};
    for (int i = 0; i < size_; ++i) weights_[i] *= share;
    for (int i = 0; i < LATE; ++i) added[i] = whitening_ * added[i];
    size_ += LATE;
    for (int i = 0; i < size_; ++i) sums_.add(places_[i], weights_[i]);
  }

  void balance(int steps) {
    for (int step = 0; step < steps; ++step) {
      const MatOf<F> spread = sums_.covariance(floor_), c = spread.cofactors();
      const F inverse = 1 / spread.a.dot(c.a), twice = 2 * inverse, share = 1 / sums_.weight;
      const F xx = c.a.x * inverse, xy = c.a.y * twice, xz = c.a.z * twice;
      const F yy = c.b.y * inverse, yz = c.b.z * twice, zz = c.c.z * inverse;
      const VecOf<F> mean = sums_.mean();
      for (int i = 0; i < size_; ++i) {
        const auto [x, y, z] = places_[i] - mean;
        const F leverage = greater(1 + x * (xx * x + xy * y + xz * z) + y * (yy * y + yz * z) + zz * z * z, F{} + 1);
        weights_[i] *= share * leverage * roots(leverage);  // a power of 1 is the classic rule, which is slower
      }
      Sums<F> sums;
      for (int i = 0; i < size_; ++i) sums.add(places_[i], weights_[i]);
      sums_ = sums;
    }
  }

  void write(Shape* shapes) const {
    const MatOf<F> spread = sums_.covariance(floor_), out = axes_.transposed();
    const Spectra<F> e = spectra<F>({spread.a.times(scales_) * scales_.x, spread.b.times(scales_) * scales_.y,
                                     spread.c.times(scales_) * scales_.z});
    F halves[] = {e.values.x, e.values.y, e.values.z};
    VecOf<F> axes[] = {out * e.axes.a, out * e.axes.b, out * e.axes.c};
    for (F& half : halves) half = greater(roots(3 * half) * units_, thinnest_);
    for (int i : {0, 1, 0}) {
      const auto swaps = halves[i] < halves[i + 1];
      const auto order = [&](F& a, F& b) {
        const F first = swaps ? b : a;
        b = swaps ? a : b, a = first;
      };
      order(halves[i], halves[i + 1]);
      order(axes[i].x, axes[i + 1].x), order(axes[i].y, axes[i + 1].y), order(axes[i].z, axes[i + 1].z);
    }
    const VecOf<F> centers = out * sums_.mean().times(scales_) * units_;
    for (int lane = 0; lane < LANES; ++lane) {
      const Vec a = nearly_unit(in_lane(axes[0], lane)), c = nearly_unit(a.cross(in_lane(axes[1], lane)));
      const Vec half{halves[0][lane], halves[1][lane], halves[2][lane]};
      shapes[lane] = {origins_[lane] + in_lane(centers, lane), half, {a, c.cross(a), c}, false};
    }
  }

 private:
  Vec origins_[LANES];
  F units_, thinnest_;
  MatOf<F> axes_, whitening_;
  VecOf<F> scales_, floor_;
  int size_;
  VecOf<F> places_[SAMPLE + LATE];
  F weights_[SAMPLE + LATE];
  Sums<F> sums_;
  std::vector<uint32_t> squares_;

  // Two of Newton's steps restore the digits that single precision has lost.
  static Vec nearly_unit(Vec v) {
    const double excess = v.dot(v) - 1;
    return v * (1 - excess * (0.5 - 0.375 * excess));
  }

  // In the frame in which the sample is round, single precision is enough for a thin piece too.
  void whiten(F counts) {
    const F per_unit = 1 / units_, share = 1 / counts, thinnest = thinnest_ * per_unit;
    Sums<F> sums;
    for (int i = 0; i < size_; ++i)
      weights_[i] = float(i) < counts ? share : F{}, sums.add(places_[i] * per_unit, weights_[i]);
    const Spectra<F> e = spectra(sums.covariance(VecOf<F>{}));
    const F least = greater(thinnest, F{} + 1e-4f);
    axes_ = e.axes;
    scales_ = VecOf<F>{roots(e.values.x), roots(e.values.y), roots(e.values.z)}.upper({least, least, least});
    const VecOf<F> inverse{1 / scales_.x, 1 / scales_.y, 1 / scales_.z}, floor = inverse * thinnest;
    floor_ = {floor.x * floor.x / 6 + 1e-4f, floor.y * floor.y / 6 + 1e-4f, floor.z * floor.z / 6 + 1e-4f};
    whitening_ = {axes_.a * (inverse.x * per_unit), axes_.b * (inverse.y * per_unit), axes_.c * (inverse.z * per_unit)};
    sums = Sums<F>{};
    for (int i = 0; i < size_; ++i) places_[i] = whitening_ * places_[i], sums.add(places_[i], weights_[i]);
    sums_ = sums;
  }
};

// Those that are larger than a sample count as equal.
std::vector<int32_t> by_size(const Pieces& pieces) {
  std::vector<int32_t> order(pieces.count);
  int32_t starts[SAMPLE + 3] = {};
  for (Size k = 0; k < pieces.count; ++k) ++starts[lesser<Size>(pieces[k].size, SAMPLE + 1) + 1];
  std::partial_sum(starts, starts + SAMPLE + 3, starts);
  for (Size k = 0; k < pieces.count; ++k) order[starts[lesser<Size>(pieces[k].size, SAMPLE + 1)]++] = int32_t(k);
  return order;
}

py::tuple least_ellipsoids(const PieceArrays& arrays, const Doubles& thinnest) {
  const Pieces pieces(arrays);
  checked(thinnest, {pieces.count});
  Enclosures found(pieces);
  run_lanes([&](auto zeros) {
    constexpr int LANES = LANES_OF<decltype(zeros)>;
    const std::vector<int32_t> order = by_size(pieces);
    const auto is_small = [&](int32_t k) { return pieces[k].size <= SAMPLE; };
    const Size small = std::partition_point(order.begin(), order.end(), is_small) - order.begin();
    Outlines<decltype(zeros)> outlines;
    for (Size first = 0, count; first < pieces.count; first += count) {
      count = lesser<Size>(LANES, (first < small ? small : pieces.count) - first);
      Piece own[LANES];
      double least[LANES];
      Shape shapes[LANES];
      for (Size lane = 0; lane < LANES; ++lane) {
        const Size k = order[first + lesser(lane, count - 1)];
        own[lane] = pieces[k], least[lane] = thinnest.data()[k];
        if (lane >= count) own[lane].size = lesser<Size>(own[lane].size, SAMPLE);
      }
      outlines.begin(own, least);
      if (first >= small) outlines.balance(4), outlines.write(shapes), outlines.add_outermost(own, shapes);
      outlines.balance(first < small ? 10 : 12), outlines.write(shapes);
      for (Size lane = 0; lane < count; ++lane) {
        Shape& shape = shapes[lane];
        shape.half = shape.half * std::sqrt(own[lane].squared_reach(shape));
        shape.half = shape.half.upper(Vec{1, 1, 1} * greater(least[lane], 1e-4 * shape.half.x));
        found.set(order[first + lane], shape);
      }
    }
  });
  return found.arrays();
}

}  // namespace

void add_enclosing_kernels(py::module_& module) {
  module.def("principal_boxes", &principal_boxes);
  module.def("least_ellipsoids", &least_ellipsoids);
}
