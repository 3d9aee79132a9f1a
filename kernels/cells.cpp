// Loops over cells and the links between them.
#include "box_tree.h"
#include "cells.h"

namespace {

// The links between different groups, and those groups. A cell of the group -1 is in none.
py::array links_between(const Indices& group_of, const Indices& links) {
  const Size n = checked_indices(links, {ANY, 2}, checked(group_of, {ANY}));
  Indices found({n + 1, Size(4)});
  Size count = 0;
  run([&, link = links.data(), group = group_of.data(), out = found.mutable_data()] {
    for (Size i = 0; i < n; ++i) {
      int32_t* row = out + 4 * count;
      const int32_t a = link[2 * i], b = link[2 * i + 1], own = group[a], other = group[b];
      row[0] = a, row[1] = b, row[2] = own, row[3] = other, count += (own != other) & (own >= 0) & (other >= 0);
    }
  });
  return first_rows(found, count);
}

Indices link_counts(uint32_t count, const Indices& links) {
  const Size n = checked_indices(links, {ANY, 2}, count);
  Indices counts(count);
  run([&, link = links.data(), out = counts.mutable_data()] {
    std::fill_n(out, count, 0);
    for (Size i = 0; i < 2 * n; ++i) ++out[link[i]];
  });
  return counts;
}

py::array links_within(const Indices& group_of, const Indices& links) {
  const Size n = checked_indices(links, {ANY, 2}, checked(group_of, {ANY}));
  Indices found({n + 1, Size(2)});
  Size count = 0;
  run([&, link = links.data(), group = group_of.data(), out = found.mutable_data()] {
    for (Size i = 0; i < n; ++i) {
      const int32_t a = link[2 * i], b = link[2 * i + 1];
      out[2 * count] = a, out[2 * count + 1] = b, count += (group[a] == group[b]) & (group[a] >= 0);
    }
  });
  return first_rows(found, count);
}

Indices components(uint32_t count, const Indices& links) {
  const Size n = checked_indices(links, {ANY, 2}, count);
  Indices groups(count);
  run([&, link = links.data(), group = groups.mutable_data()] {
    std::vector<int32_t> parent(count);
    std::iota(parent.begin(), parent.end(), 0);
    const auto root = [&](int32_t c) {
      while (parent[c] != c) c = parent[c] = parent[parent[c]];
      return c;
    };
    for (Size i = 0; i < n; ++i) {
      const int32_t a = root(link[2 * i]), b = root(link[2 * i + 1]);
      parent[greater(a, b)] = lesser(a, b);
    }
    for (int32_t c = 0, next = 0; c < Size(count); ++c) group[c] = root(c) == c ? next++ : group[root(c)];
  });
  return groups;
}

py::tuple grow_facets(const Doubles& centers, const Indices& counts, const Doubles& tolerances, const Doubles& noises,
                      const Indices& links, const Indices& jumps, const Indices& seeds, double steepest,
                      double most_rising, uint32_t fewest) {
  const Size m = checked(centers, {ANY, 3});
  checked(counts, {m}), checked(tolerances, {m}), checked(noises, {m, 3});
  checked_indices(links, {ANY, 2}, m), checked_indices(jumps, {ANY, 2}, m), checked_indices(seeds, {ANY}, m);
  std::vector<int32_t> facet_of(m, -1);
  std::vector<double> planes;
  run([&, count = counts.data(), tolerance = tolerances.data()] {
    const Neighbours linked(m, links), beyond(m, jumps);
    const auto center = [&](Size c) { return Vec::at(centers.data() + 3 * c); };
    const auto excess = [&](const Plane& plane, Size c) {
      return std::fabs(plane.height(center(c))) -
             greater(tolerance[c], std::fabs(plane.normal.dot(Vec::at(noises.data() + 3 * c))));
    };
    const auto is_flat = [&](const Plane& plane, Size c, double slope) {
      if (excess(plane, c) > 0) return false;
      double all = count[c], rising = 0;
      for (int32_t other : linked.of(c)) {
        const Vec step = center(other) - center(c);
        const double over = greater(excess(plane, other), 0.0);
        all += count[other], rising += count[other] * (over * over > slope * slope * step.dot(step));
      }
      return rising <= most_rising * all;
    };
    std::vector<int32_t> members, met(m, -1);  // the last seed whose facet has looked at the cell
    std::vector<bool> tried(m);
    for (Size s = 0; s < seeds.size(); ++s) {
      const int32_t seed = seeds.data()[s], facet = int32_t(planes.size() / 6);
      if (tried[seed]) continue;
      Moments moments(center(seed));
      moments.add(center(seed), count[seed]);
      for (int32_t other : linked.of(seed)) moments.add(center(other), count[other]);
      Plane plane(moments);
      if (!(plane.width > greater(tolerance[seed] * tolerance[seed], 9 * plane.thickness)) || !is_flat(plane, seed, 0))
        continue;
      members.assign(1, seed), facet_of[seed] = facet;
      for (size_t next = 0, fitted = 4; next < members.size(); ++next) {
        for (const Neighbours* neighbours : {&linked, &beyond})
          for (int32_t other : neighbours->of(members[next])) {
            if (facet_of[other] >= 0 || met[other] == seed || excess(plane, other) > 0) continue;
            met[other] = seed;
            if (!is_flat(plane, other, steepest)) continue;
            members.push_back(other), facet_of[other] = facet, moments.add(center(other), count[other]);
          }
        if (4 * members.size() > 5 * fitted) plane = Plane(moments), fitted = members.size();
      }
      for (int32_t member : members) tried[member] = true, facet_of[member] = members.size() < fewest ? -1 : facet;
      if (members.size() < fewest) continue;
      plane = Plane(moments);
      planes.resize(planes.size() + 6);
      plane.center.store(&planes[6 * facet]), plane.normal.store(&planes[6 * facet + 3]);
    }
  });
  return py::make_tuple(as_array(std::move(facet_of)), as_array(std::move(planes), {ANY, 2, 3}));
}

py::tuple cells_at_boxes(const ShapeArrays& arrays, const Doubles& centers, const Doubles& reaches,
                         const Indices& links, const Indices& box_of) {
  const Shapes boxes(arrays);
  const Size m = checked(centers, {ANY, 3}), count = boxes.count;
  checked(reaches, {m}), checked_indices(links, {ANY, 2}, m), checked(box_of, {m});
  std::vector<int32_t> pairs;
  std::vector<double> heights;
  std::vector<int32_t> starts(m + 1);
  run_lanes([&, center = centers.data(), reach = reaches.data(), own = box_of.data()](auto zeros) {
    using F = decltype(zeros);
    if (!count) return;
    const BoxTree<F> tree(boxes, boxes[0].center);
    const Offsets<F> offsets(boxes[0].center);
    struct Met { int32_t box; double height; };
    std::vector<Met> met[LANES_OF<F>];
    pairs.reserve(3 * m), heights.reserve(2 * m);
    for (Size first = 0; first < m; first += LANES_OF<F>) {
      const F across = made<F>([&](int lane) { return float(reach[lesser(first + lane, m - 1)]); }) * 1.0001f;
      const uint32_t lanes = first_lanes<F>(m - first);
      const auto note = [&](int32_t k, uint32_t near) {
        const Shape box = boxes[k];
        each_bit(near, [&](int lane) {
          const Vec local = box.inward(Vec::at(center + 3 * (first + lane))), outside = local.absolute() - box.half;
          if (greater(std::fabs(local.z), greater(outside.x, outside.y) / 2) <= reach[first + lane])
            met[lane].push_back({k, local.z});
        });
      };
      tree.search(offsets.of(center + 3 * first, m - first), {2 * across, 2 * across, across}, lanes, note);
      each_bit(lanes, [&](int lane) {
        const int32_t c = int32_t(first + lane);
        for (const auto [k, height] : met[lane]) {
          for (int32_t value : {c, k, 2 * (own[c] == k)}) pairs.push_back(value);
          heights.push_back(height), heights.push_back(height);
        }
        starts[c + 1] = starts[c] + int32_t(met[lane].size()), met[lane].clear();
      });
    }
    std::vector<uint8_t> is_foreign(m);  // to a box that it is at
    for (size_t i = 0; i < pairs.size(); i += 3) is_foreign[pairs[i]] |= !pairs[i + 2];
    each_step(links, is_foreign.data(), [&](int32_t c, int32_t other) {
      for (Size i = starts[c]; i < starts[c + 1]; ++i) {
        const int32_t k = pairs[3 * i + 1];
        if (own[c] == k) continue;
        const double height = boxes[k].inward(Vec::at(center + 3 * Size(other))).z;
        pairs[3 * i + 2] |= own[other] == k;
        heights[2 * i] = lesser(heights[2 * i], height), heights[2 * i + 1] = greater(heights[2 * i + 1], height);
      }
    });
  });
  return py::make_tuple(as_array(std::move(pairs), {ANY, 3}), as_array(std::move(heights), {ANY, 2}));
}

py::tuple take_bands(const Doubles& points, const Indices& cell_of, const Indices& starts, const Doubles& bands) {
  const Size n = checked(points, {ANY, 3}), count = checked(bands, {ANY, 5});
  checked_indices(cell_of, {n}, checked_indices(starts, {ANY}, count + 1) - 1);
  Indices band_of(n);
  Doubles ends({count, Size(2), Size(3)});
  run([&, sums = ends.mutable_data(), in = points.data(), cell = cell_of.data(), start = starts.data(),
       band = bands.data(), out = band_of.mutable_data(), n] {
    std::fill_n(sums, 6 * count, 0.0);
    for (Size k = 0; k < count; ++k) sums[6 * k + 4] = INFINITY, sums[6 * k + 5] = -INFINITY;
    for (Size i = 0; i < n;) {
      const int32_t own = cell[i];
      const auto height_over = [&](Size k) { return Vec::at(band + 5 * k).dot(Vec::at(in + 3 * i)) - band[5 * k + 3]; };
      Size k = start[own];
      while (k < start[own + 1] && std::fabs(height_over(k)) > band[5 * k + 4]) ++k;
      if (k >= start[own + 1]) {
        out[i++] = -1;
        continue;
      }
      double* const sum = &sums[6 * k];
      Vec total = Vec::at(sum);
      double height = height_over(k), lowest = sum[4], highest = sum[5];
      const Size first = i, end = k == start[own] ? n : i + 1;  // the next points are mostly in that band too
      do {
        fetch_ahead(in + 3 * i);
        total = total + Vec::at(in + 3 * i), lowest = lesser(lowest, height), highest = greater(highest, height);
        out[i++] = int32_t(k);
      } while (i < end && cell[i] == own && std::fabs(height = height_over(k)) <= band[5 * k + 4]);
      total.store(sum), sum[3] += double(i - first), sum[4] = lowest, sum[5] = highest;
    }
    for (Size k = 0; k < count; ++k) {
      double* sum = &sums[6 * k];
      const Vec normal = Vec::at(bands.data() + 5 * k), middle = Vec::at(sum) * (1 / sum[3]);
      const double height = normal.dot(middle) - bands.data()[5 * k + 3], lowest = sum[4], highest = sum[5];
      (middle + normal * (lowest - height)).store(sum), (middle + normal * (highest - height)).store(sum + 3);
    }
  });
  return py::make_tuple(band_of, ends);
}

}  // namespace

void add_cell_kernels(py::module_& module) {
  module.def("links_between", &links_between);
  module.def("links_within", &links_within);
  module.def("link_counts", &link_counts);
  module.def("components", &components);
  module.def("grow_facets", &grow_facets);
  module.def("cells_at_boxes", &cells_at_boxes);
  module.def("take_bands", &take_bands);
}
