// Loops for finding many ellipsoids: the curvature round cells, and the points at each ellipsoid.
#include "cells.h"
#include "lanes.h"
#include "shapes.h"

namespace {

// Solves in place, for a positive definite matrix followed by the right side.
template <int N, int WIDTH>
void eliminate(double (&rows)[N][WIDTH]) {
  for (int pivot = 0; pivot < N; ++pivot) {
    const double scale = 1 / rows[pivot][pivot];
    for (double& value : rows[pivot]) value *= scale;
    for (int row = 0; row < N; ++row) {
      const double factor = row == pivot ? 0 : rows[row][pivot];
#pragma omp simd
      for (int column = 0; column < WIDTH; ++column) rows[row][column] -= factor * rows[pivot][column];
    }
  }
}

// The cells are followed by a lane's worth of copies of the first.
template <class F>
void fit_paraboloid(const int32_t* cells, int size, const double* centers, const int32_t* counts, double* out) {
  constexpr int LANES = LANES_OF<F>, MOST = 256;
  const int parts = (lesser(size, MOST) + LANES - 1) / LANES;
  const Offsets<F> offsets(Vec::at(centers + 3 * Size(cells[0])));
  VecOf<F> places[MOST / LANES], linear{};
  MatOf<F> square{};
  F weights[MOST / LANES], weight{};
  for (int k = 0; k < parts; ++k) {
    const auto rows = loaded<WholesOf<F>>(cells + k * LANES);
    const auto is_own = made<WholesOf<F>>([](int lane) { return lane; }) < size - k * LANES;
    const VecOf<F> p = places[k] = offsets.at(centers, rows);
    const VecOf<F> e = p * (weights[k] = floats<F>(gathered<WholesOf<F>>(counts, rows) & is_own));
    weight += weights[k], linear = linear + e, square = {square.a + e * p.x, square.b + e * p.y, square.c + e * p.z};
  }
  const auto totals = [](const VecOf<F>& v) { return Vec{total(v.x), total(v.y), total(v.z)}; };
  Moments moments(Vec::at(centers + 3 * Size(cells[0])));
  moments.weight = total(weight), moments.linear = totals(linear);
  moments.square = {totals(square.a), totals(square.b), totals(square.c)};
  const Plane plane(moments);
  const double radius = std::sqrt(moments.covariance().trace());
  const Vec u = plane.normal.across(), v = plane.normal.cross(u);

  const MatOf<F> turn = in_all_lanes<F>(Mat{u * (1 / radius), v * (1 / radius), plane.normal * (1 / radius)});
  const VecOf<F> middle = in_all_lanes<F>(plane.center - moments.origin);
  F products[7][7] = {};
  for (int k = 0; k < parts; ++k) {
    const auto [x, y, z] = turn * (places[k] - middle);
    const F terms[7] = {F{} + 1, x, y, x * x, x * y, y * y, z};
#pragma GCC unroll 7
    for (int i = 0; i < 7; ++i)
#pragma GCC unroll 7
      for (int j = i; j < 7; ++j) products[i][j] += weights[k] * terms[i] * terms[j];
  }
  const double share = 1 / moments.weight;
  double sums[6][8] = {}, squares = total(products[6][6]) * share, right[6];  // rows of whole vectors
  for (int i = 0; i < 6; ++i)
    for (int j = 0; j < 7; ++j) sums[i][j] = j < i ? sums[j][i] : total(products[i][j]) * share;
  for (int i = 0; i < 6; ++i) right[i] = sums[i][6], sums[i][i] += 1e-6;
  eliminate(sums);
  for (int i = 0; i < 6; ++i) squares -= right[i] * sums[i][6];
  const double mean = -sums[3][6] - sums[5][6], apart = std::hypot(sums[3][6] - sums[5][6], sums[4][6]);
  (plane.center + plane.normal * (radius * sums[0][6])).store(out);
  (plane.normal - u * sums[1][6] - v * sums[2][6]).unit().store(out + 3);
  out[6] = (mean - apart) / radius, out[7] = (mean + apart) / radius;
  out[8] = radius * std::sqrt(greater(squares, 0.0)), out[9] = radius, out[10] = size, out[11] = plane.width;
}

py::array curved_patches(const Doubles& centers, const Indices& counts, const Indices& links, const Indices& anchors) {
  const Size m = checked(centers, {ANY, 3}), count = checked_indices(anchors, {ANY}, m);
  checked(counts, {m}), checked_indices(links, {ANY, 2}, m);
  std::vector<double> found(12 * count);
  run_lanes([&](auto zeros) {
    const Neighbours linked(m, links);
    std::vector<int32_t> cells(m + 8), met(m, -1);
    for (int32_t k = 0; k < count; ++k) {
      int size = 1;
      cells[0] = anchors.data()[k], met[cells[0]] = k;
      for (int ring = 0, next = 0; ring < 2; ++ring)
        for (const int end = size; next < end; ++next)
          for (int32_t other : linked.of(cells[next])) cells[size] = other, size += std::exchange(met[other], k) != k;
      std::fill_n(&cells[size], 8, cells[0]);
      if (size < 7) continue;
      fit_paraboloid<decltype(zeros)>(cells.data(), size, centers.data(), counts.data(), &found[12 * Size(k)]);
    }
  });
  return as_array(std::move(found), {ANY, 12});
}

// Calls visit(k, first, last) for each run of points that may reach into an ellipsoid scaled by reach(k).
// Points that follow each other mostly lie close together.
template <class Reach, class Visit>
void each_near(const Shapes& shapes, const double* points, Size n, const Reach& reach, const Visit& visit) {
  constexpr Size RUN = 32;
  std::vector<Vec> lows, highs;
  for (Size k = 0; k < shapes.count; ++k) {
    const Vec half = Vec{1, 1, 1} * (shapes[k].radius() * reach(k));
    lows.push_back(shapes[k].center - half), highs.push_back(shapes[k].center + half);
  }
  for (Size first = 0; first < n; first += RUN) {
    const Size last = lesser(first + RUN, n);
    Vec low = Vec{1, 1, 1} * INFINITY, high = low * -1;
    for (Size i = first; i < last; ++i)
      low = Vec::at(points + 3 * i).lower(low), high = Vec::at(points + 3 * i).upper(high);
    for (Size k = 0; k < shapes.count; ++k)
      if ((lows[k] - high).most() <= 0 && (low - highs[k]).most() <= 0) visit(k, first, last);
  }
}

py::tuple points_within(const ShapeArrays& arrays, const Doubles& points, uint16_t most) {
  const Shapes shapes(arrays);
  const Size n = checked(points, {ANY, 3});
  std::vector<int32_t> chosen(shapes.count * most, -1), counts;
  run([&, in = points.data()] {
    std::vector<std::vector<int32_t>> held(shapes.count);
    each_near(shapes, in, n, [](Size) { return 1.0; }, [&](Size k, Size first, Size last) {
      const Shape shape = shapes[k];
      const Vec inverse = Vec{1, 1, 1}.over(shape.half);
      for (Size i = first; i < last; ++i)
        if (const Vec q = shape.inward(Vec::at(in + 3 * i)).times(inverse); q.dot(q) <= 1)
          held[k].push_back(int32_t(i));
    });
    for (Size k = 0; k < shapes.count; ++k) {
      const Size size = held[k].size(), taken = lesser<Size>(size, most);
      for (Size i = 0; i < taken; ++i) {  // the jitter avoids beating with the columns of an image
        const Size first = i * size / taken, next = (i + 1) * size / taken;
        chosen[k * most + i] = held[k][first + (uint32_t(i * 2654435769u) * (next - first) >> 32)];
      }
      counts.push_back(int32_t(size));
    }
  });
  return py::make_tuple(as_array(std::move(chosen), {shapes.count, most}), as_array(std::move(counts)));
}

py::tuple nearest_surfaces(const ShapeArrays& arrays, const Doubles& points, const Doubles& reaches) {
  const Shapes shapes(arrays);
  const Size n = checked(points, {ANY, 3});
  checked(reaches, {shapes.count});
  std::vector<int32_t> owners(n, -1);
  std::vector<double> distances(n, INFINITY);
  run([&, in = points.data(), reach = reaches.data(), owner = owners.data(), least = distances.data()] {
    each_near(shapes, in, n, [&](Size k) { return reach[k]; }, [&](Size k, Size first, Size last) {
      const Shape shape = shapes[k];
      const Vec inverse = Vec{1, 1, 1}.over(shape.half);
      const double most = reach[k];
#pragma omp simd
      for (Size i = first; i < last; ++i) {
        const Vec q = shape.inward(Vec::at(in + 3 * i)).times(inverse) + Vec{1e-100, 0, 0};
        const double scale = q.length(), distance = (scale - 1) * scale / q.times(inverse).length();
        const bool nearer = (scale <= most) & (distance < least[i]);
        owner[i] = nearer ? int32_t(k) : owner[i], least[i] = nearer ? distance : least[i];
      }
    });
  });
  return py::make_tuple(as_array(std::move(owners)), as_array(std::move(distances)));
}

}  // namespace

void add_heap_kernels(py::module_& module) {
  module.def("curved_patches", &curved_patches);
  module.def("points_within", &points_within);
  module.def("nearest_surfaces", &nearest_surfaces);
}
