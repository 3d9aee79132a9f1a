// Ellipsoids and boxes, as the arrays of geometry/shapes.py.
#pragma once
#include "ball_tree.h"
#include "math/shape.h"

using ShapeArrays = std::tuple<Doubles, Doubles, Doubles, bool>;  // centres, half sizes, rotations, whether boxes

struct Shapes {
  Size count;
  const double *centers, *halves, *rotations;
  bool are_boxes;

  explicit Shapes(const ShapeArrays& arrays) {
    const auto& [c, h, r, boxes] = arrays;
    count = checked(c, {ANY, 3});
    checked(h, {count, 3}), checked(r, {count, 3, 3});
    centers = c.data(), halves = h.data(), rotations = r.data(), are_boxes = boxes;
  }
  Shape operator[](Size k) const {
    return {Vec::at(centers + 3 * k), Vec::at(halves + 3 * k), Mat::at(rotations + 9 * k).transposed(), are_boxes};
  }
  BallTree tree() const {
    std::vector<BallTree::Ball> balls;
    for (Size k = 0; k < count; ++k) balls.push_back({(*this)[k].center, (*this)[k].radius() * (1 + 1e-9), k});
    return BallTree(std::move(balls));
  }
};
