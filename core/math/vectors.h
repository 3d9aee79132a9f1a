// Vectors and matrices of three dimensions.
#pragma once
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <vector>

using Size = std::ptrdiff_t;

// By value, unlike std::min and std::max, whose references can keep a loop from being vectorised.
template <class T>
T lesser(T a, T b) {
  return a < b ? a : b;
}
template <class T>
T greater(T a, T b) {
  return a > b ? a : b;
}

// A whole cloud outgrows the cache, and the CPU's own prefetching stops at each page. Past the end it does no harm.
inline void fetch_ahead(const void* from) { __builtin_prefetch(reinterpret_cast<const void*>(uintptr_t(from) + 6144)); }

template <class To, class From>
To same_bits(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

// The number is a double, or the floats of lanes.h.
template <class T>
struct VecOf {
  T x, y, z;
  static VecOf at(const double* p) { return {p[0], p[1], p[2]}; }
  void store(double* p) const { p[0] = x, p[1] = y, p[2] = z; }
  VecOf operator+(VecOf v) const { return {x + v.x, y + v.y, z + v.z}; }
  VecOf operator-(VecOf v) const { return {x - v.x, y - v.y, z - v.z}; }
  VecOf operator*(T s) const { return {x * s, y * s, z * s}; }
  T dot(VecOf v) const { return x * v.x + y * v.y + z * v.z; }
  VecOf cross(VecOf v) const { return {y * v.z - z * v.y, z * v.x - x * v.z, x * v.y - y * v.x}; }
  VecOf times(VecOf v) const { return {x * v.x, y * v.y, z * v.z}; }
  VecOf over(VecOf v) const { return {x / v.x, y / v.y, z / v.z}; }
  VecOf absolute() const { return {std::fabs(x), std::fabs(y), std::fabs(z)}; }
  VecOf lower(VecOf v) const { return {lesser(x, v.x), lesser(y, v.y), lesser(z, v.z)}; }
  VecOf upper(VecOf v) const { return {greater(x, v.x), greater(y, v.y), greater(z, v.z)}; }
  T operator[](int axis) const { return axis == 0 ? x : axis == 1 ? y : z; }
  T least() const { return lesser(x, lesser(y, z)); }
  T sum() const { return x + y + z; }
  T most() const { return greater(x, greater(y, z)); }
  T length() const { return std::sqrt(dot(*this)); }
  VecOf unit() const { return length() > 0 ? *this * (1 / length()) : VecOf{1, 0, 0}; }
  VecOf across() const { return cross(std::fabs(x) < std::fabs(z) ? VecOf{1, 0, 0} : VecOf{0, 0, 1}).unit(); }
  bool finite() const { return (x - x) + (y - y) + (z - z) == 0; }
  bool within(VecOf low, VecOf high) const {
    return (low.x <= x) & (x <= high.x) & (low.y <= y) & (y <= high.y) & (low.z <= z) & (z <= high.z);
  }
};

template <class T>
struct MatOf {
  VecOf<T> a, b, c;  // rows
  static MatOf at(const double* p) { return {VecOf<T>::at(p), VecOf<T>::at(p + 3), VecOf<T>::at(p + 6)}; }
  VecOf<T> operator*(VecOf<T> v) const { return {a.dot(v), b.dot(v), c.dot(v)}; }
  MatOf transposed() const { return {{a.x, b.x, c.x}, {a.y, b.y, c.y}, {a.z, b.z, c.z}}; }
  MatOf cofactors() const { return {b.cross(c), c.cross(a), a.cross(b)}; }
  T trace() const { return a.x + b.y + c.z; }
  T determinant() const { return a.dot(b.cross(c)); }
  void store(double* p) const { a.store(p), b.store(p + 3), c.store(p + 6); }
};

using Vec = VecOf<double>;
using Mat = MatOf<double>;
using Point = VecOf<float>;  // from the map's origin, which is near enough for single precision
using Axes = MatOf<float>;

constexpr Mat IDENTITY{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}};

inline Point as_point(Vec v) { return {float(v.x), float(v.y), float(v.z)}; }
inline Vec as_vec(Point p) { return {p.x, p.y, p.z}; }
inline Axes as_axes(const Mat& m) { return {as_point(m.a), as_point(m.b), as_point(m.c)}; }
inline Point all_three(float value) { return {value, value, value}; }

// The row of the i-th of `count` things that stand for `size`. The jitter keeps them from beating with an image.
inline Size spread_row(Size i, Size count, Size size) {
  return count >= size ? i : Size((i + uint32_t(i * 2654435769u) / 4294967296.0) * size / count);
}

// Weighted sums of points, about an origin near them, so that far-off ones lose no digits.
struct Moments {
  Vec origin, linear{};
  Mat square{};
  double weight = 0;

  explicit Moments(Vec near) : origin(near) {}
  void add(Vec point, double w) {
    const Vec d = point - origin, e = d * w;
    weight += w, linear = linear + e, square = {square.a + e * d.x, square.b + e * d.y, square.c + e * d.z};
  }
  Vec mean() const { return origin + linear * (1 / weight); }
  Mat covariance() const {
    const double share = 1 / weight;
    const Vec m = linear * share;
    return {square.a * share - m * m.x, square.b * share - m * m.y, square.c * share - m * m.z};
  }
};
