// Boxes round points.
#pragma once
#include "math/box_index.h"
#include "math/shape.h"

// The axes, with this normal last, of the rectangle of nearly the least area round the places at(i). The long side is
// first.
template <class At>
Mat rectangle_axes(Vec normal, Size size, const At& at) {
  constexpr int TURNS = 16, MOST = 160;
  const int count = lesser<Size>(size, MOST);
  const Vec first = normal.across(), second = normal.cross(first);
  float xs[MOST], ys[MOST];
  for (int i = 0; i < count; ++i) {
    const Point offset = at(spread_row(i, count, size)) - at(0);
    xs[i] = as_point(first).dot(offset);
    ys[i] = as_point(second).dot(offset);
  }
  float angle = M_PI / 4;
  for (float step : {M_PI / 2 / TURNS, M_PI / TURNS / TURNS}) {  // the second round looks between the first one's turns
    float x[2 * TURNS], y[2 * TURNS], low[2 * TURNS] = {}, high[2 * TURNS] = {};
    const float start = angle - step * TURNS / 2, cosine = std::cos(step), sine = std::sin(step);
    for (int t = 0; t < TURNS; ++t) {
      x[t] = y[TURNS + t] = t ? x[t - 1] * cosine - y[t - 1] * sine : std::cos(start);
      y[t] = t ? y[t - 1] * cosine + x[t - 1] * sine : std::sin(start);
      x[TURNS + t] = -y[t];
    }
    for (int i = 0; i < count; ++i) {
      for (int t = 0; t < 2 * TURNS; ++t) {
        low[t] = lesser(low[t], xs[i] * x[t] + ys[i] * y[t]);
        high[t] = greater(high[t], xs[i] * x[t] + ys[i] * y[t]);
      }
    }
    const auto area = [&](int t) { return (high[t] - low[t]) * (high[TURNS + t] - low[TURNS + t]); };
    int best = 0;
    for (int t = 1; t < TURNS; ++t) best = area(t) < area(best) ? t : best;
    const bool is_across = high[best] - low[best] < high[TURNS + best] - low[TURNS + best];
    angle = start + best * step + is_across * M_PI / 2;
  }
  const Vec along = (first * std::cos(angle) + second * std::sin(angle)).unit();
  return {along, normal.cross(along), normal};
}

// The box of an extent that was measured along these axes from an origin.
inline Shape box_of(const Extent& extent, const Mat& axes, Point origin) {
  return {as_vec(origin) + axes.transposed() * as_vec(extent.center()), as_vec(extent.half()), axes, true};
}

template <class At>
Shape box_around(const Mat& axes, Size count, const At& at) {
  const Axes turn = as_axes(axes);
  Extent extent;
  for (Size i = 0; i < count; ++i) extent.add(turn * (at(i) - at(0)));
  return box_of(extent, axes, at(0));
}
