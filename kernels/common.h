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

#include "math/vectors.h"

namespace py = pybind11;
template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Doubles = Array<double>;
using Singles = Array<float>;
using Indices = Array<int32_t>;
using Mask = Array<bool>;

constexpr Size ANY = -1;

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
