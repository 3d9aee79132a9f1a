// A sensor's image of ranges, as cloud/sight.py holds it. Its rows are elevations and its columns azimuths.
#pragma once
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
    const float x = float(d.x), y = float(d.y), z = float(d.z), level = x * x + y * y, scale = around / 6.2831853f;
    const float row = (bearing(z, std::sqrt(level)) + 1.5707963f) * scale, column = (bearing(y, x) + 3.1415927f) * scale;
    return {int32_t(lesser(greater(row, 0.f), float(around / 2 - 1))), int32_t(lesser(greater(column, 0.f), float(around - 1))),
            std::sqrt(level + z * z)};
  }
  // Calls visit(i, ray) for each place. The rays are made in blocks, which vectorises.
  template <class Visit>
  void each_ray(const double* places, Size count, const Visit& visit) const {
    constexpr int BLOCK = 256;
    for (Size start = 0; start < count; start += BLOCK) {
      const int size = int(lesser<Size>(BLOCK, count - start));
      int32_t rows[BLOCK], columns[BLOCK];
      float ranges[BLOCK];
      for (int i = 0; i < size; ++i) {
        const Ray ray = ray_to(Vec::at(places + 3 * (start + i)));
        rows[i] = ray.row, columns[i] = ray.column, ranges[i] = ray.range;
      }
      for (int i = 0; i < size; ++i) visit(start + i, Ray{rows[i], columns[i], ranges[i]});
    }
  }
};

using SightArrays = std::tuple<Doubles, int32_t, int32_t, int32_t, Singles>;  // pose, around, first row and column, ranges

struct Sight : Sphere {
  Size top, left, height, width;  // of the part that holds returns
  const float* ranges;            // 0: unknown

  explicit Sight(const SightArrays& arrays)
      : Sphere(std::get<0>(arrays), std::get<1>(arrays)), top(std::get<2>(arrays)), left(std::get<3>(arrays)),
        height(checked(std::get<4>(arrays), {ANY, ANY})), width(std::get<4>(arrays).shape(1)),
        ranges(std::get<4>(arrays).data()) {}

  Size pixel(Size row, Size column) const {  // -1 outside
    return (size_t(row - top) < size_t(height)) & (size_t(column - left) < size_t(width)) ? (row - top) * width + column - left : -1;
  }
  // How far the ray goes on beyond the place: negative if that is hidden, and -inf if it is unknown.
  float lead(Ray ray) const {
    const Size at = pixel(ray.row, ray.column);
    return at >= 0 && ranges[at] > 0 ? ranges[at] - ray.range : -INFINITY;
  }
};

struct Sights {
  static constexpr int BLOCK = 16;
  std::vector<Sight> sights;

  explicit Sights(const std::vector<SightArrays>& arrays) : sights(arrays.begin(), arrays.end()) {}

  // The greatest lead of any sight, for a block of places.
  void leads(const Vec* places, float* out) const {
    std::fill_n(out, BLOCK, -INFINITY);
    for (const Sight& sight : sights) {
      int32_t rows[BLOCK], columns[BLOCK];
      float ranges[BLOCK];
      for (int i = 0; i < BLOCK; ++i) {
        const Ray ray = sight.ray_to(places[i]);
        rows[i] = ray.row, columns[i] = ray.column, ranges[i] = ray.range;
      }
      for (int i = 0; i < BLOCK; ++i) out[i] = greater(out[i], sight.lead({rows[i], columns[i], ranges[i]}));
    }
  }
};
