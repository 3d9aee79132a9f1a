// Which points are in or near a robot's collision shapes.
#include "common.h"

namespace {

constexpr Size BLOCK = 64;  // neighbouring rays, so most blocks are far from any one shape
constexpr int32_t FAR = -1, NEAR = -2;

double squared_distance_to_edge(Vec from_start, Vec edge) {
  const double share = lesser(greater(from_start.dot(edge) / greater(edge.dot(edge), 1e-300), 0.0), 1.0);
  const Vec rest = from_start - edge * share;
  return rest.dot(rest);
}

double squared_distance_to_triangle(Vec p, const Mat& t) {
  const Vec ab = t.b - t.a, bc = t.c - t.b, ca = t.a - t.c, normal = ab.cross(bc);
  const Vec pa = p - t.a, pb = p - t.b, pc = p - t.c;
  if (ab.cross(pa).dot(normal) > 0 && bc.cross(pb).dot(normal) > 0 && ca.cross(pc).dot(normal) > 0)
    return pa.dot(normal) * pa.dot(normal) / normal.dot(normal);
  return lesser(squared_distance_to_edge(pa, ab),
                lesser(squared_distance_to_edge(pb, bc), squared_distance_to_edge(pc, ca)));
}

py::array block_boxes(const Doubles& points) {
  const Size n = checked(points, {ANY, 3}), blocks = (n + BLOCK - 1) / BLOCK;
  Doubles boxes({blocks, Size(2), Size(3)});
  run([&, in = points.data(), out = boxes.mutable_data()] {
    constexpr Size LANES = 24;  // eight points side by side; NaN never wins a comparison
    for (Size block = 0; block < blocks; ++block) {
      const double* from = in + 3 * BLOCK * block;
      const Size size = 3 * lesser(BLOCK, n - BLOCK * block), whole = size - size % LANES;
      double low[LANES], high[LANES];
      std::fill_n(low, LANES, INFINITY), std::fill_n(high, LANES, -INFINITY);
      for (Size i = 0; i < whole; i += LANES) {
        fetch_ahead(from + i), fetch_ahead(from + i + 8), fetch_ahead(from + i + 16);
#pragma omp simd
        for (Size k = 0; k < LANES; ++k) low[k] = lesser(from[i + k], low[k]), high[k] = greater(from[i + k], high[k]);
      }
      for (Size k = 0; k < size - whole; ++k)
        low[k] = lesser(from[whole + k], low[k]), high[k] = greater(from[whole + k], high[k]);
      Vec least = Vec::at(low), most = Vec::at(high);
      for (Size k = 3; k < LANES; k += 3) least = least.lower(Vec::at(low + k)), most = most.upper(Vec::at(high + k));
      least.store(out + 6 * block), most.store(out + 6 * block + 3);
    }
  });
  return boxes;
}

// Asks `is_near` about the points that are between `low` and `high` in the shape's frame.
template <class Test>
void mark(const Doubles& points, const Doubles& blocks, Mask& found, const Doubles& cloud2shape, Vec low, Vec high,
          const Test& is_near) {
  const Size n = checked(points, {ANY, 3}), count = checked(blocks, {(n + BLOCK - 1) / BLOCK, 2, 3});
  checked(found, {n}), checked(cloud2shape, {4, 3});
  run([&, in = points.data(), box = blocks.data(), out = reinterpret_cast<uint8_t*>(found.mutable_data())] {
    const Mat turn = Mat::at(cloud2shape.data()), back = turn.transposed();
    const Mat spread{back.a.absolute(), back.b.absolute(), back.c.absolute()};
    const Vec shift = Vec::at(cloud2shape.data() + 9), middle = (low + high) * 0.5, half = (high - low) * 0.5;
    const Vec centre = back * (middle - shift), least = centre - spread * half, most = centre + spread * half;
    for (Size block = 0; block < count; ++block) {
      if ((Vec::at(box + 6 * block) - most).most() > 0 || (least - Vec::at(box + 6 * block + 3)).most() > 0) continue;
      const Size first = BLOCK * block, size = lesser(BLOCK, n - first);
      const double* p = in + 3 * first;
      int64_t asked[BLOCK], any = 0;
      for (Size i = 0; i < size; ++i) any |= asked[i] = (turn * Vec::at(p + 3 * i) + shift).within(low, high);
      for (Size i = 0; any && i < size; ++i)
        if (asked[i] && !out[first + i]) out[first + i] = is_near(turn * Vec::at(p + 3 * i) + shift);
    }
  });
}

void mark_near_primitive(const Doubles& points, const Doubles& blocks, Mask found, const Doubles& cloud2shape,
                         const Doubles& halves, bool is_cylinder, double reach) {
  checked(halves, {3});
  const Vec half = Vec::at(halves.data()), high = half + Vec{reach, reach, reach};
  mark(points, blocks, found, cloud2shape, high * -1, high, [=](Vec p) {
    const Vec folded = is_cylinder ? Vec{std::sqrt(p.x * p.x + p.y * p.y), 0, std::fabs(p.z)} : p.absolute();
    const Vec beyond = (folded - half).upper({0, 0, 0});
    return beyond.dot(beyond) <= reach * reach;
  });
}

// Clamped to the grid; NaN gives 0.
Size cell_along(double offset, double step, Size cells) {
  return Size(lesser(greater(offset / step, 0.0), cells - 1.0));
}

void mark_near_mesh(const Doubles& points, const Doubles& blocks, Mask found, const Doubles& cloud2shape,
                    const Doubles& triangles, const Doubles& corner, double step, const Indices& cells, double reach) {
  const Size count = checked(triangles, {ANY, 3, 3}), nx = checked(cells, {ANY, ANY, ANY});
  const Size ny = cells.shape(1), nz = cells.shape(2);
  checked(corner, {3});
  if (!cells.size()) return;
  const Vec low = Vec::at(corner.data()), high = low + Vec{double(nx), double(ny), double(nz)} * step;
  mark(points, blocks, found, cloud2shape, low, high, [=, grid = cells.data(), faces = triangles.data()](Vec p) {
    const Vec d = p - low;
    const int32_t cell =
        grid[(cell_along(d.x, step, nx) * ny + cell_along(d.y, step, ny)) * nz + cell_along(d.z, step, nz)];
    if (cell < 0 || cell >= count) return cell == NEAR;
    return squared_distance_to_triangle(p, Mat::at(faces + 9 * Size(cell))) <= reach * reach;
  });
}

py::tuple nearest_triangles(const Doubles& triangles, const Doubles& corner, double step, Size nx, Size ny, Size nz,
                            double reach) {
  const Size count = checked(triangles, {ANY, 3, 3});
  checked(corner, {3});
  if (lesser(nx, lesser(ny, nz)) < 1 || double(nx) * ny * nz > INT32_MAX) throw std::invalid_argument("no such grid");
  Doubles distances({nx, ny, nz});
  Indices nearest({nx, ny, nz});
  run([&, faces = triangles.data(), best = distances.mutable_data(), owner = nearest.mutable_data()] {
    const Vec low = Vec::at(corner.data()), around{reach, reach, reach};
    std::fill_n(best, nx * ny * nz, reach * reach), std::fill_n(owner, nx * ny * nz, FAR);
    for (Size face = 0; face < count; ++face) {
      const Mat t = Mat::at(faces + 9 * face);
      const Vec least = t.a.lower(t.b).lower(t.c), most = t.a.upper(t.b).upper(t.c),
                normal = (t.b - t.a).cross(t.c - t.a);
      const Vec from = least - around - low, to = most + around - low;
      const Size k_first = cell_along(from.z, step, nz), k_last = cell_along(to.z, step, nz);
      for (Size i = cell_along(from.x, step, nx); i <= cell_along(to.x, step, nx); ++i)
        for (Size j = cell_along(from.y, step, ny); j <= cell_along(to.y, step, ny); ++j)
          for (Size k = k_first; k <= k_last; ++k) {
            const Size cell = (i * ny + j) * nz + k;
            const Vec p = low + Vec{i + 0.5, j + 0.5, k + 0.5} * step,
                      off = (least - p).upper(p - most).upper({0, 0, 0});
            const double height = (p - t.a).dot(normal);  // its box and its plane are cheaper to measure to
            if (off.dot(off) > best[cell] || height * height > best[cell] * normal.dot(normal)) continue;
            if (const double squared = squared_distance_to_triangle(p, t); squared < best[cell])
              best[cell] = squared, owner[cell] = int32_t(face);
          }
    }
    for (Size cell = 0; cell < nx * ny * nz; ++cell) best[cell] = owner[cell] == FAR ? INFINITY : std::sqrt(best[cell]);
  });
  return py::make_tuple(distances, nearest);
}

}  // namespace

void add_robot_kernels(py::module_& module) {
  module.def("block_boxes", &block_boxes);
  module.def("mark_near_primitive", &mark_near_primitive);
  module.def("mark_near_mesh", &mark_near_mesh);
  module.def("nearest_triangles", &nearest_triangles);
}
