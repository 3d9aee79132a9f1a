// A sensor's image of ranges, as cloud/sight.py holds it. Its rows are elevations and its columns azimuths.
#pragma once
#include <array>

#include "common.h"

// atan2, to 1e-5.
inline float bearing(float y, float x) {
  const float ax = std::fabs(x), ay = std::fabs(y), t = lesser(ax, ay) / greater(greater(ax, ay), 1e-30f), s = t * t;
  const float low = t * (0.999866f + s * (-0.3302995f + s * (0.180141f + s * (-0.085133f + s * 0.0208351f))));
  const float quarter = ay > ax ? 1.5707963f - low : low;
  return std::copysign(x < 0 ? 3.1415927f - quarter : quarter, y);
}

struct Ray { int32_t row, column; float range; };  // on the whole sphere

struct Sphere {
  Vec origin;
  Mat axes;
  int32_t around;  // columns; there are half as many rows

  Sphere(const Doubles& pose, int32_t columns) : around(columns) {
    checked(pose, {4, 3});
    if (columns < 8 || columns > 20000) throw std::invalid_argument("the number of columns is out of range");
    axes = Mat::at(pose.data()), origin = Vec::at(pose.data() + 9);
  }
  Ray ray_to(Vec place) const {
    const Vec d = axes * (place - origin);
    return ray_along(float(d.x), float(d.y), float(d.z));
  }
  Ray ray_along(float x, float y, float z) const {
    const float level = x * x + y * y, scale = around / 6.2831853f;
    const float row = (bearing(z, std::sqrt(level)) + 1.5707963f) * scale,
                column = (bearing(y, x) + 3.1415927f) * scale;
    return {int32_t(lesser(greater(row, 0.f), float(around / 2 - 1))),
            int32_t(lesser(greater(column, 0.f), float(around - 1))), std::sqrt(level + z * z)};
  }
  // Calls visit(i, ray) for each place. The rays are made in blocks, which vectorises.
  template <class Visit>
  void each_ray(const double* places, Size count, const Visit& visit) const {
    constexpr int RUN = 256;
    for (Size start = 0; start < count; start += RUN) {
      const int size = int(lesser<Size>(RUN, count - start));
      int32_t rows[RUN], columns[RUN];
      float ranges[RUN];
      for (int i = 0; i < size; ++i) {
        const Ray ray = ray_to(Vec::at(places + 3 * (start + i)));
        rows[i] = ray.row, columns[i] = ray.column, ranges[i] = ray.range;
      }
      for (int i = 0; i < size; ++i) visit(start + i, Ray{rows[i], columns[i], ranges[i]});
    }
  }
};

using SightArrays =
    std::tuple<Doubles, int32_t, int32_t, int32_t, Singles>;  // pose, around, first row and column, ranges

struct Sight : Sphere {
  Size top, left, height, width;  // of the part that holds returns
  const float* ranges;            // 0: unknown

  explicit Sight(const SightArrays& arrays)
      : Sphere(std::get<0>(arrays), std::get<1>(arrays)), top(std::get<2>(arrays)), left(std::get<3>(arrays)),
        height(checked(std::get<4>(arrays), {ANY, ANY})), width(std::get<4>(arrays).shape(1)),
        ranges(std::get<4>(arrays).data()) {}

  Size pixel(Size row, Size column) const {  // -1 outside
    return (size_t(row - top) < size_t(height)) & (size_t(column - left) < size_t(width))
               ? (row - top) * width + column - left
               : -1;
  }
  // How far the ray goes on beyond the place: negative if that is hidden, and -inf if it is unknown.
  float lead(Ray ray) const {
    const Size at = pixel(ray.row, ray.column);
    return at >= 0 && ranges[at] > 0 ? ranges[at] - ray.range : -INFINITY;
  }
};

constexpr int BLOCK = 16;
struct Block { float x[BLOCK], y[BLOCK], z[BLOCK]; };  // places

// Asks all sights about places in a local frame, where single precision is enough.
class Lookout {
 public:
  explicit Lookout(const std::vector<SightArrays>& arrays)
      : sights_(arrays.begin(), arrays.end()), maps_(arrays.size()) {}

  bool is_blind() const { return sights_.empty(); }

  void aim(Vec origin, const Mat& axes) {  // as rows
    for (size_t s = 0; s < sights_.size(); ++s) {
      const Sight& sight = sights_[s];
      const Vec columns[] = {axes.a, axes.b, axes.c, origin - sight.origin};
      for (int k = 0; k < 4; ++k)
        for (int axis = 0; axis < 3; ++axis) maps_[s][4 * axis + k] = float((sight.axes * columns[k])[axis]);
    }
  }

  // The greatest lead of any sight, and the least range.
  void look(const Block& at, float* __restrict leads, float* __restrict ranges) const {
    for (int i = 0; i < BLOCK; ++i) leads[i] = -INFINITY, ranges[i] = is_blind() ? 0 : INFINITY;
    for (size_t s = 0; s < sights_.size(); ++s) {
      const Sight& sight = sights_[s];
      const std::array<float, 12> m = maps_[s];
      const uint32_t top = sight.top, left = sight.left, height = sight.height, width = sight.width;
      if (!height || !width) continue;
      int32_t pixels[BLOCK];
      float own[BLOCK], seen[BLOCK];
#pragma GCC unroll 1
      for (int i = 0; i < BLOCK; ++i) {
        const float x = at.x[i], y = at.y[i], z = at.z[i];
        const Ray ray = sight.ray_along(m[0] * x + m[1] * y + m[2] * z + m[3], m[4] * x + m[5] * y + m[6] * z + m[7],
                                        m[8] * x + m[9] * y + m[10] * z + m[11]);
        const uint32_t row = ray.row - top, column = ray.column - left;
        const bool inside = (row < height) & (column < width);
        pixels[i] = inside ? row * width + column : 0, own[i] = inside ? ray.range : INFINITY;
        ranges[i] = lesser(ranges[i], ray.range);
      }
      for (int i = 0; i < BLOCK; ++i) seen[i] = sight.ranges[pixels[i]];
#pragma omp simd
      for (int i = 0; i < BLOCK; ++i) leads[i] = greater(seen[i] > 0 ? seen[i] - own[i] : -INFINITY, leads[i]);
    }
  }

 private:
  std::vector<Sight> sights_;
  std::vector<std::array<float, 12>> maps_;
};
