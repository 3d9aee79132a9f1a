// Runs of points, as geometry/pieces.py holds them.
#pragma once
#include "shapes.h"

struct Piece {
  static constexpr Size HEAD = 48;  // a cut puts the points that it adds first, and no sample may miss them
  const double* points;
  Size size;

  Vec operator[](Size i) const { return Vec::at(points + 3 * i); }
  // The i-th of `count` points that stand for all. Their jitter avoids beating with the columns of an image.
  Vec sample(Size i, Size count) const {
    if (i < HEAD || count == size) return (*this)[i];
    const double jitter = uint32_t(i * 2654435769u) / 4294967296.0;
    return (*this)[HEAD + Size((i - HEAD + jitter) * (size - HEAD) / (count - HEAD))];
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
