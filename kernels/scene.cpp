// Taking planes off a cloud, linking its cells, and sums over labelled groups of points.
#include <numeric>

#include "cell_table.h"

namespace {

py::tuple split_planes(const Doubles& points, const Doubles& sensor, const Doubles& frames, const Doubles& limits,
                       double tolerance, double growth, double most_tolerance) {
  const Size n = checked(points, {ANY, 3}), planes = checked(frames, {ANY, 4, 3});
  checked(sensor, {3}), checked(limits, {planes, 2});
  Indices rest(n);
  Doubles boxes({planes, Size(2), Size(3)});
  Size count = 0;
  run([&, in = points.data(), out = rest.mutable_data(), box = boxes.mutable_data()] {
    constexpr int BLOCK = 256;
    const Vec origin = Vec::at(sensor.data());
    for (Size k = 0; k < 6 * planes; ++k) box[k] = k % 6 < 3 ? INFINITY : -INFINITY;
    Size next = 0;
    for (Size start = 0; start < n; start += BLOCK) {
      const int size = int(lesser<Size>(BLOCK, n - start));
      double x[BLOCK], y[BLOCK], z[BLOCK], band[BLOCK];  // a band of -1 marks a point that a plane has taken
      for (int i = 0; i < size; ++i) {
        const Vec p = Vec::at(in + 3 * (start + i)), ray = p - origin;
        x[i] = p.x, y[i] = p.y, z[i] = p.z, band[i] = lesser(greater(growth * ray.dot(ray), tolerance), most_tolerance);
      }
      for (Size k = 0; k < planes; ++k) {
        const Mat axes = Mat::at(frames.data() + 12 * k);
        const Vec center = Vec::at(frames.data() + 12 * k + 9);
        const double length = limits.data()[2 * k], width = limits.data()[2 * k + 1];
        double* b = box + 6 * k;
        double x0 = b[0], y0 = b[1], z0 = b[2], x1 = b[3], y1 = b[4], z1 = b[5];
#pragma omp simd reduction(min : x0, y0, z0) reduction(max : x1, y1, z1)
        for (int i = 0; i < size; ++i) {
          const double dx = x[i] - center.x, dy = y[i] - center.y, dz = z[i] - center.z;
          const double u = axes.a.x * dx + axes.a.y * dy + axes.a.z * dz, v = axes.b.x * dx + axes.b.y * dy + axes.b.z * dz;
          const double w = axes.c.x * dx + axes.c.y * dy + axes.c.z * dz;
          const bool on = (std::fabs(w) <= band[i]) & (std::fabs(u) <= length) & (std::fabs(v) <= width);
          const double away = on ? 0 : INFINITY;
          band[i] = on ? -1 : band[i];
          x0 = lesser(x0, u + away), y0 = lesser(y0, v + away), z0 = lesser(z0, w + away);
          x1 = greater(x1, u - away), y1 = greater(y1, v - away), z1 = greater(z1, w - away);
        }
        Vec{x0, y0, z0}.store(b), Vec{x1, y1, z1}.store(b + 3);
      }
      for (int i = 0; i < size; ++i) {
        fetch_ahead(in + 3 * (start + i));
        out[next] = int32_t(start + i), next += band[i] >= 0;
      }
    }
    count = next;
  });
  return py::make_tuple(first_rows(rest, count), boxes);
}

py::tuple link_cells(const Doubles& points, double size) {
  const Size n = checked(points, {ANY, 3});
  Indices cell_of(n), group_of(n);
  Size cells = 0;
  run([&, in = points.data(), cell = cell_of.mutable_data(), group = group_of.mutable_data()] {
    CellTable table;
    for (Size i = 0; i < n; ++i) cell[i] = table.insert(cell_at(Vec::at(in + 3 * i), size));
    cells = table.cells.size();
    std::vector<int32_t> parent(cells);
    std::iota(parent.begin(), parent.end(), 0);
    const auto root = [&](int32_t c) {
      while (parent[c] != c) c = parent[c] = parent[parent[c]];
      return c;
    };
    for (int32_t c = 0; c < cells; ++c)
      for (int k = 0; k < 13; ++k) {  // half of the 26 neighbours; the others look back at this one
        const int32_t other = table.find(table.cells[c] + Vec{k % 3 - 1.0, k / 3 % 3 - 1.0, k / 9 - 1.0});
        if (other < 0) continue;
        const int32_t a = root(c), b = root(other);
        parent[greater(a, b)] = lesser(a, b);
      }
    for (int32_t c = 0, groups = 0; c < cells; ++c) group[c] = root(c) == c ? groups++ : group[root(c)];
  });
  return py::make_tuple(cell_of, first_rows(group_of, cells));
}

Size checked_labels(const Doubles& points, const Indices& labels, Size groups) {
  const Size n = checked(points, {ANY, 3});
  checked(labels, {n});
  uint32_t highest = 0;
  for (Size i = 0; i < n; ++i) highest = greater(highest, uint32_t(labels.data()[i]));
  if (groups < 0 || (n > 0 && highest >= groups)) throw std::invalid_argument("a label is out of range");
  return n;
}

py::tuple group_moments(const Doubles& points, const Indices& labels, Size groups) {
  const Size n = checked_labels(points, labels, groups);
  Doubles means({groups, Size(3)}), covariances({groups, Size(3), Size(3)});
  run([&, in = points.data(), label = labels.data(), mean = means.mutable_data(), out = covariances.mutable_data()] {
    struct Sums { Vec first, linear; Mat square; double count; };  // about the first point, for far-off groups
    std::vector<Sums> sums(groups);
    for (Size i = 0; i < n; ++i) {
      Sums& s = sums[label[i]];
      if (s.count++ == 0) s.first = Vec::at(in + 3 * i);
      const Vec d = Vec::at(in + 3 * i) - s.first;
      s.linear = s.linear + d, s.square = {s.square.a + d * d.x, s.square.b + d * d.y, s.square.c + d * d.z};
    }
    for (Size g = 0; g < groups; ++g) {
      const Sums& s = sums[g];
      const double share = 1 / greater(s.count, 1.0);
      const Vec m = s.linear * share;
      (s.first + m).store(mean + 3 * g), (s.square.a * share - m * m.x).store(out + 9 * g);
      (s.square.b * share - m * m.y).store(out + 9 * g + 3), (s.square.c * share - m * m.z).store(out + 9 * g + 6);
    }
  });
  return py::make_tuple(means, covariances);
}

// Calls visit(label, row, the point in its group's frame) for every point.
template <class Visit>
void each_in_frame(const Doubles& points, const Indices& labels, const Doubles& centers, const Doubles& maps,
                   const Visit& visit) {
  const double *in = points.data(), *center = centers.data(), *map = maps.data();
  const int32_t* label = labels.data();
  for (Size i = 0, n = points.shape(0); i < n; ++i)
    visit(label[i], i, Mat::at(map + 9 * Size(label[i])) * (Vec::at(in + 3 * i) - Vec::at(center + 3 * Size(label[i]))));
}

Size checked_frames(const Doubles& points, const Indices& labels, const Doubles& centers, const Doubles& maps) {
  const Size groups = checked(centers, {ANY, 3});
  checked(maps, {groups, 3, 3}), checked_labels(points, labels, groups);
  return groups;
}

Doubles group_extents(const Doubles& points, const Indices& labels, const Doubles& centers, const Doubles& maps) {
  const Size groups = checked_frames(points, labels, centers, maps);
  Doubles extents({groups, Size(7)});
  run([&, out = extents.mutable_data()] {
    std::fill_n(out, 7 * groups, 0.0);
    each_in_frame(points, labels, centers, maps, [&](Size g, Size, Vec q) {
      const double values[] = {q.x, q.y, q.z, -q.x, -q.y, -q.z, q.dot(q)};
      for (int k = 0; k < 7; ++k) out[7 * g + k] = greater(values[k], out[7 * g + k]);
    });
  });
  return extents;
}

Indices group_extremes(const Doubles& points, const Indices& labels, const Doubles& centers, const Doubles& maps,
                       const Array<float>& directions) {
  constexpr Size COUNT = 64;
  const Size groups = checked_frames(points, labels, centers, maps);
  checked(directions, {3, COUNT});
  Indices rows({groups, COUNT});
  run([&, d = directions.data(), out = rows.mutable_data()] {
    std::vector<float> farthest(groups * COUNT, -INFINITY);
    std::fill_n(out, groups * COUNT, 0);
    each_in_frame(points, labels, centers, maps, [&](Size g, Size i, Vec q) {
      const float x = float(q.x), y = float(q.y), z = float(q.z);
      float* best = farthest.data() + g * COUNT;
      int32_t* row = out + g * COUNT;
#pragma omp simd
      for (Size k = 0; k < COUNT; ++k) {
        const float reach = d[k] * x + d[COUNT + k] * y + d[2 * COUNT + k] * z, old = best[k];
        const int32_t old_row = row[k];
        row[k] = reach > old ? int32_t(i) : old_row, best[k] = greater(reach, old);
      }
    });
  });
  return rows;
}

}  // namespace

void add_scene_kernels(py::module_& module) {
  module.def("split_planes", &split_planes);
  module.def("link_cells", &link_cells);
  module.def("group_moments", &group_moments);
  module.def("group_extents", &group_extents);
  module.def("group_extremes", &group_extremes);
}
