// A sensor's image of ranges, as cloud/sight.py holds it. Its rows are elevations and its columns azimuths.
#pragma once
#include "lanes.h"

// atan2, to 1e-5.
template <class F>
F bearings(F y, F x) {
  const F ax = magnitudes(x), ay = magnitudes(y), t = lesser(ax, ay) / (greater(ax, ay) + 1e-30f), s = t * t;
  const F low = t * (0.999866f - 0.3302995f * s) + t * (s * s) * (0.180141f - 0.085133f * s + 0.0208351f * (s * s));
  const F quarter = ay > ax ? 1.5707963f - low : low;
  return F(WholesOf<F>(x < 0 ? 3.1415927f - quarter : quarter) | (WholesOf<F>(y) & INT32_MIN));
}

struct Ray { int32_t row, column; float range; };  // on the whole sphere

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

  Sphere(const Doubles& pose, int32_t columns)
      : around(columns), scale_(columns / 6.2831853f), last_row_(columns / 2 - 1), last_column_(columns - 1) {
    checked(pose, {4, 3});
    if (columns < 8 || columns > 20000) throw std::invalid_argument("the number of columns is out of range");
    axes = Mat::at(pose.data()), origin = Vec::at(pose.data() + 9);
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
    const MatOf<F> turn = in_all_lanes<F>(axes);
    for (Size start = 0; start < count; start += RUN * LANES) {
      const Size size = lesser<Size>(RUN, (count - start + LANES - 1) / LANES);
      VecOf<F> ways[RUN];
      Rays<F> rays[RUN];
      for (Size k = 0, i = start; k < size; ++k, i += LANES) ways[k] = turn * offsets.of(places + 3 * i, count - i);
      for (Size k = 0; k < size; ++k) rays[k] = rays_along(ways[k]);
      for (Size k = 0; k < size; ++k) visit(start + k * LANES, rays[k]);
    }
  }

 private:
  float scale_, last_row_, last_column_;
};

using SightArrays =
    std::tuple<Doubles, int32_t, int32_t, int32_t, Singles>;  // pose, around, first row and column, ranges

struct Sight : Sphere {
  int32_t top, left, height, width;  // of the part that holds returns
  const float* ranges;               // 0: unknown

  explicit Sight(const SightArrays& arrays)
      : Sphere(std::get<0>(arrays), std::get<1>(arrays)), top(std::get<2>(arrays)), left(std::get<3>(arrays)),
        height(int32_t(checked(std::get<4>(arrays), {ANY, ANY}))), width(int32_t(std::get<4>(arrays).shape(1))),
        ranges(std::get<4>(arrays).data()) {
    if (top < 0 || left < 0 || !height || !width || height > around / 2 - top || width > around - left)
      throw std::invalid_argument("the image does not lie on the sphere");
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

constexpr int BLOCK = 16;  // places that are asked about together

// Asks all sights about places in a local frame, where single precision is enough.
template <class F>
class Lookout {
 public:
  static constexpr int PARTS = BLOCK / LANES_OF<F>;

  explicit Lookout(const std::vector<Sight>& sights) : sights_(sights), maps_(sights.size()) {}

  void aim(Vec origin, const Mat& axes) {  // as rows
    for (size_t s = 0; s < sights_.size(); ++s) {
      const Sight& sight = sights_[s];
      const Mat turn{axes * sight.axes.a, axes * sight.axes.b, axes * sight.axes.c};
      maps_[s] = {in_all_lanes<F>(turn), in_all_lanes<F>(sight.axes * (origin - sight.origin))};
    }
  }

  // For a block of places, the greatest lead of any sight, and the least range.
  void look(const VecOf<F>* places, F* leads, F* ranges) const {
    for (int k = 0; k < PARTS; ++k) leads[k] = F{} - INFINITY, ranges[k] = F{} + (sights_.empty() ? 0 : INFINITY);
    for (size_t s = 0; s < sights_.size(); ++s) {
      Rays<F> rays[PARTS];
      for (int k = 0; k < PARTS; ++k) rays[k] = sights_[s].rays_along(maps_[s].turn * places[k] + maps_[s].shift);
      for (int k = 0; k < PARTS; ++k)
        leads[k] = greater(sights_[s].leads(rays[k]), leads[k]), ranges[k] = lesser(ranges[k], rays[k].ranges);
    }
  }

  void look(const Columns<F, BLOCK>& block, float* leads) const {
    VecOf<F> places[PARTS];
    F found[PARTS], unused[PARTS];
    for (int k = 0; k < PARTS; ++k) places[k] = block.from(k * LANES_OF<F>);
    look(places, found, unused), std::memcpy(leads, found, sizeof found);
  }

 private:
  struct alignas(sizeof(F)) Map { MatOf<F> turn; VecOf<F> shift; };
  const std::vector<Sight>& sights_;
  std::vector<Map> maps_;
};

inline std::vector<Sight> sights_of(const std::vector<SightArrays>& arrays) { return {arrays.begin(), arrays.end()}; }
