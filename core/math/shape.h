// An ellipsoid or a box.
#pragma once
#include "math/vectors.h"

struct Shape {
  Vec center, half;
  Mat axes;  // as rows
  bool is_box;
  Vec inward(Vec place) const { return axes * (place - center); }
  Vec turned_out(Vec local) const { return axes.a * local.x + axes.b * local.y + axes.c * local.z; }
  Mat to_sphere() const { return {axes.a * (1 / half.x), axes.b * (1 / half.y), axes.c * (1 / half.z)}; }
  double radius() const { return is_box ? half.length() : half.most(); }
  bool holds(Vec place) const {
    const Vec local = inward(place);
    return is_box ? local.within(half * -1, half) : local.over(half).dot(local.over(half)) <= 1;
  }
  double reach(Vec normal) const { return is_box ? half.dot(normal.absolute()) : half.times(normal).length(); }
  // Half the sides of the box round it that lies along the frame's own axes.
  Vec extent() const {
    const Mat columns = axes.transposed();
    return {reach(columns.a), reach(columns.b), reach(columns.c)};
  }
};
