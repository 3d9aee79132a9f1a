// What a sensor saw: the nearest return in each direction. Rows are elevations, and columns are azimuths.
#pragma once
#include "math/lanes.h"

// atan2, to 1e-5.
template <class F>
F bearings(F y, F x) {
  const F ax = magnitudes(x), ay = magnitudes(y), t = lesser(ax, ay) / (greater(ax, ay) + 1e-30f), s = t * t;
  const F low = t * (0.999866f - 0.3302995f * s) + t * (s * s) * (0.180141f - 0.085133f * s + 0.0208351f * (s * s));
  const F quarter = ay > ax ? 1.5707963f - low : low;
  return F(WholesOf<F>(x < 0 ? 3.1415927f - quarter : quarter) | (WholesOf<F>(y) & INT32_MIN));
}

struct Ray {
  int32_t row, column;
  float range;
};  // on the whole sphere

template <class F>
struct Rays {
  WholesOf<F> rows, columns;
  F ranges;
  Ray operator[](int lane) const { return {rows[lane], columns[lane], ranges[lane]}; }
};

struct Sphere {
  Vec origin;
  Mat axes;
  int32_t around;  // columns; there are half as many rows
  Point eye;       // the origin in single precision, and the axes
  Axes turn;

  Sphere(const Mat& axes, Vec origin, int32_t columns)
      : origin(origin),
        axes(axes),
        around(columns),
        eye(as_point(origin)),
        turn(as_axes(axes)),
        scale_(columns / 6.2831853f),
        last_row_(columns / 2 - 1),
        last_column_(columns - 1) {}

  void measure_from(Vec place) {
    origin = origin - place;
    eye = as_point(origin);
  }

  template <class F>
  Rays<F> rays_along(const VecOf<F>& ways) const {  // in its axes
    const F level = ways.x * ways.x + ways.y * ways.y, zero{};
    const F rows = (bearings(ways.z, roots(level)) + 1.5707963f) * scale_;
    const F columns = (bearings(ways.y, ways.x) + 3.1415927f) * scale_;
    return {truncated(lesser(greater(rows, zero), last_row_ - zero)),
            truncated(lesser(greater(columns, zero), last_column_ - zero)), roots(level + ways.z * ways.z)};
  }

  // Calls visit(first, rays) for the places, as many at a time as there are lanes.
  template <class F, class Visit>
  void each_rays(const double* places, Size count, const Visit& visit) const {
    constexpr int LANES = LANES_OF<F>, RUN = 16;  // short loops let the CPU work on several turns at once
    const Offsets<F> offsets(origin);
    const MatOf<F> turns = in_all_lanes<F>(turn);
    for (Size start = 0; start < count; start += RUN * LANES) {
      const Size size = lesser<Size>(RUN, (count - start + LANES - 1) / LANES);
      VecOf<F> ways[RUN];
      Rays<F> rays[RUN];
      for (Size k = 0, i = start; k < size; ++k, i += LANES) ways[k] = turns * offsets.of(places + 3 * i, count - i);
      for (Size k = 0; k < size; ++k) rays[k] = rays_along(ways[k]);
      for (Size k = 0; k < size; ++k) visit(start + k * LANES, rays[k]);
    }
  }

 private:
  float scale_, last_row_, last_column_;
};

// It owns none of its arrays.
struct RangeImage : Sphere {
  int32_t top, left, height, width;  // of the part that holds returns
  const float* ranges;               // 0: unknown. A pixel between two neighbouring rays has the nearer one's

  float pixel_angle() const { return 6.2831853f / around; }
  bool is_all_round() const { return 2 * width > around; }
  Rays<Floats> rays_to(const Places& places) const {
    return rays_along(in_all_lanes<Floats>(turn) * (places - in_all_lanes<Floats>(eye)));
  }

  Size pixel(Size row, Size column) const {  // -1 outside
    return (size_t(row - top) < size_t(height)) & (size_t(column - left) < size_t(width))
               ? (row - top) * width + column - left
               : -1;
  }
  template <class Wholes>
  Wholes pixels(Wholes rows, Wholes columns) const {
    rows -= top, columns -= left;
    return (rows * width + columns) | (rows | columns | (height - 1 - rows) | (width - 1 - columns)) >> 31;
  }
  template <class F>
  F ranges_at(WholesOf<F> pixels) const {
    const WholesOf<F> inside = pixels >= 0;
    return F(WholesOf<F>(gathered<F>(ranges, pixels & inside)) & inside);
  }
  // How far the rays go on beyond their places: negative if those are hidden, and -inf if they are unknown.
  template <class F>
  F leads(const Rays<F>& rays) const {
    const F seen = ranges_at<F>(pixels(rays.rows, rays.columns));
    return seen > 0 ? seen - rays.ranges : F{} - INFINITY;
  }
};
