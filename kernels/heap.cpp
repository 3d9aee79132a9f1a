// Loops for finding many ellipsoids: the curvature round cells, and the points at each ellipsoid.
#include "cells.h"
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

void fit_paraboloid(const std::vector<int32_t>& cells, const double* centers, const int32_t* counts, double* out) {
  Moments moments(Vec::at(centers + 3 * Size(cells[0])));
  for (Size c : cells) moments.add(Vec::at(centers + 3 * c), counts[c]);
  const Plane plane(moments);
  const double radius = std::sqrt(moments.covariance().trace());
  const Vec u = plane.normal.across(), v = plane.normal.cross(u);
  double sums[6][8] = {}, squares = 0, right[6];  // rows of whole vectors
  for (Size c : cells) {
    const Vec d = (Vec::at(centers + 3 * c) - plane.center) * (1 / radius);
    const double x = u.dot(d), y = v.dot(d), weight = counts[c] / moments.weight;
    const double terms[8] = {1, x, y, x * x, x * y, y * y, plane.normal.dot(d)};
    for (int i = 0; i < 6; ++i)
#pragma omp simd
      for (int j = 0; j < 8; ++j) sums[i][j] += weight * terms[i] * terms[j];
    squares += weight * terms[6] * terms[6];
  }
  for (int i = 0; i < 6; ++i) right[i] = sums[i][6], sums[i][i] += 1e-6;
  eliminate(sums);
  for (int i = 0; i < 6; ++i) squares -= right[i] * sums[i][6];
  const double mean = -sums[3][6] - sums[5][6], apart = std::hypot(sums[3][6] - sums[5][6], sums[4][6]);
  (plane.center + plane.normal * (radius * sums[0][6])).store(out);
  (plane.normal - u * sums[1][6] - v * sums[2][6]).unit().store(out + 3);
  out[6] = (mean - apart) / radius, out[7] = (mean + apart) / radius;
  out[8] = radius * std::sqrt(greater(squares, 0.0)), out[9] = radius, out[10] = cells.size(), out[11] = plane.width;
}

py::array curved_patches(const Doubles& centers, const Indices& counts, const Indices& links, const Indices& anchors) {
  const Size m = checked(centers, {ANY, 3}), count = checked_indices(anchors, {ANY}, m);
  checked(counts, {m}), checked_indices(links, {ANY, 2}, m);
  std::vector<double> found(12 * count);
  run([&] {
    const Neighbours linked(m, links);
    std::vector<int32_t> cells, met(m, -1);
    for (int32_t k = 0; k < count; ++k) {
      cells.assign(1, anchors.data()[k]), met[cells[0]] = k;
      for (size_t ring = 0, next = 0; ring < 2; ++ring)
        for (const size_t end = cells.size(); next < end; ++next)
          for (int32_t other : linked.of(cells[next]))
            if (std::exchange(met[other], k) != k) cells.push_back(other);
      if (cells.size() >= 7) fit_paraboloid(cells, centers.data(), counts.data(), &found[12 * Size(k)]);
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
