// Runs of points, as geometry/pieces.py holds them.
#pragma once
#include "lanes.h"
#include "shapes.h"

// From 0 to 1. It keeps an even sample from beating with the columns of an image.
inline double jitter(Size i) { return uint32_t(i * 2654435769u) / 4294967296.0; }

struct Piece {
  static constexpr Size HEAD = 48;  // a cut puts the points that it adds first, and no sample may miss them
  const double* points;
  Size size;

  Vec operator[](Size i) const { return Vec::at(points + 3 * i); }
  // The i-th of `count` points that stand for all.
  Vec sample(Size i, Size count) const { return (*this)[sample_row(i, count)]; }
  Size sample_row(Size i, Size count) const {
    if (i < HEAD || count == size) return i;
    return HEAD + Size((i - HEAD + jitter(i)) * (double(size - HEAD) / (count - HEAD)));
  }

  // At most so many samples, in a local frame, and the last again in the lanes that are left. Returns their number.
  template <class F, int MOST>
  int read_sample(int most, Vec origin, const Mat& axes, Columns<F, MOST>& out) const {
    const int count = int(lesser<Size>(size, most));
    const double* chosen = points;
    Vec picked[MOST];
    if (count < size) {
      for (int i = 0; i < count; ++i) std::memcpy(picked + i, points + 3 * sample_row(i, count), sizeof(Vec));
      chosen = &picked[0].x;
    }
    const Offsets<F> offsets(origin);
    const MatOf<F> turn = in_all_lanes<F>(axes);
    for (int i = 0; i < count; i += LANES_OF<F>) out.set(i, turn * offsets.of(chosen + 3 * i, count - i));
    return count;
  }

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
  explicit Enclosures(Size count)
      : centers_({count, Size(3)}), halves_({count, Size(3)}), rotations_({count, Size(3), Size(3)}) {}
  explicit Enclosures(const Pieces& pieces) : Enclosures(pieces.count) {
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
