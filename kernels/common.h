// Array types, run-time choice of the instruction set, and maths that vectorises.
#pragma once
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <initializer_list>
#include <stdexcept>
#include <tuple>
#include <utility>
#include <vector>

namespace py = pybind11;
using Size = py::ssize_t;
template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Doubles = Array<double>;
using Singles = Array<float>;
using Indices = Array<int32_t>;
using Mask = Array<bool>;

constexpr Size ANY = -1;

// By value, unlike std::min and std::max, whose references can keep a loop from being vectorised.
template <class T> T lesser(T a, T b) { return a < b ? a : b; }
template <class T> T greater(T a, T b) { return a > b ? a : b; }

// Returns the first extent. No kernel reads an array that has not passed this.
inline Size checked(const py::array& array, std::initializer_list<Size> shape) {
  bool fits = array.ndim() == Size(shape.size()) && array.shape(0) <= INT32_MAX;
  Size axis = 0;
  for (Size extent : shape) {
    fits = fits && (extent == ANY || array.shape(axis) == extent);
    ++axis;
  }
  if (!fits) throw std::invalid_argument("an array has the wrong shape");
  return array.shape(0);
}

// As `checked`, for numbers that are used as indices: each is from `lowest` to below `end`.
inline Size checked_indices(const Indices& array, std::initializer_list<Size> shape, Size end, int32_t lowest = 0) {
  const Size count = checked(array, shape);
  const int32_t* values = array.data();
  const uint32_t span = uint32_t(lesser<Size>(greater<Size>(end, lowest), INT32_MAX) - lowest);
  int32_t outside = 0;
  for (Size i = 0, n = array.size(); i < n; ++i) outside |= uint32_t(values[i]) - lowest >= span;
  if (outside) throw std::invalid_argument("an index is out of range");
  return count;
}

// Hands the values over without a copy. The first extent may be ANY.
template <class T>
py::array as_array(std::vector<T>&& values, std::vector<Size> shape = {ANY}) {
  Size row = 1;
  for (size_t axis = 1; axis < shape.size(); ++axis) row *= shape[axis];
  if (shape[0] == ANY) shape[0] = Size(values.size()) / row;
  const auto kept = new std::vector<T>(std::move(values));
  const py::capsule owner(kept, [](void* vector) { delete static_cast<std::vector<T>*>(vector); });
  return py::array_t<T>(shape, kept->data(), owner);
}

// A view, since giving the unused rows back would cost a copy.
inline py::object first_rows(const py::array& array, Size count) { return array[py::slice(0, count, 1)]; }

enum class InstructionSet { portable, avx2, avx512 };
extern InstructionSet instruction_set;

#if defined(__x86_64__)
template <class Loop>
__attribute__((target("avx2,fma,bmi,bmi2,popcnt"), flatten)) void run_avx2(const Loop& loop) { loop(); }
template <class Loop>
__attribute__((target("avx512f,avx512dq,avx512vl,avx512bw,avx2,fma,bmi,bmi2,popcnt"), flatten)) void run_avx512(
    const Loop& loop) {
  loop();
}
#endif

// Runs a loop without the GIL, compiled once for each instruction set.
template <class Loop>
void run(const Loop& loop) {
  py::gil_scoped_release released;
#if defined(__x86_64__)
  if (instruction_set == InstructionSet::avx512) return run_avx512(loop);
  if (instruction_set == InstructionSet::avx2) return run_avx2(loop);
#endif
  loop();
}

// A whole cloud outgrows the cache, and the CPU's own prefetching stops at each page. Past the end it does no harm.
inline void fetch_ahead(const void* from) { __builtin_prefetch(reinterpret_cast<const void*>(uintptr_t(from) + 6144)); }

template <class To, class From>
To same_bits(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

// exp(x) for x <= 0, to 4e-6. It stops at exp(-60), so that products with it never become slow denormals.
inline float decay(float x) {
  const float rounder = 12582912.0f;  // 1.5 * 2^23: adding it leaves the nearest integer in the low bits
  x = greater(x, -60.0f);
  const float shifted = x * 1.44269504f + rounder, r = x - (shifted - rounder) * 0.69314718f;
  const float series = 1 + r * (1 + r * (0.5f + r * (1 / 6.f + r * (1 / 24.f + r * (1 / 120.f)))));
  return same_bits<float>(same_bits<uint32_t>(series) + (same_bits<uint32_t>(shifted) << 23));
}

// log(x) for normal x > 0, to 1e-6.
inline float logarithm(float x) {
  const uint32_t bits = same_bits<uint32_t>(x);
  const int32_t exponent = int32_t(bits - 0x3f3504f3u) >> 23;  // leaves a mantissa in [sqrt(1/2), sqrt(2))
  const float mantissa = same_bits<float>(bits - (uint32_t(exponent) << 23));
  const float s = (mantissa - 1) / (mantissa + 1), s2 = s * s;
  return exponent * 0.69314718f + 2 * s * (1 + s2 * (1 / 3.f + s2 * (1 / 5.f + s2 * (1 / 7.f))));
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
