// Decoding, cropping and the voxel grid.
#include "cell_table.h"

namespace {

bool is_return(Vec p) { return p.finite() & ((p.x != 0) | (p.y != 0) | (p.z != 0)); }

template <class T>
double read(const uint8_t* from, bool swap) {
  uint8_t bytes[sizeof(T)];
  std::memcpy(bytes, from, sizeof(T));
  if (swap) std::reverse(bytes, bytes + sizeof(T));
  T value;
  std::memcpy(&value, bytes, sizeof(T));
  return value;
}

// Indexed by the datatypes of sensor_msgs/PointField.
constexpr Size FIELD_SIZES[] = {0, 1, 1, 2, 2, 4, 4, 4, 8};
constexpr double (*FIELD_READERS[])(const uint8_t*, bool) = {
    nullptr, read<int8_t>, read<uint8_t>, read<int16_t>, read<uint16_t>, read<int32_t>, read<uint32_t>,
    read<float>, read<double>};
constexpr int FLOAT32 = 7;

py::object decode(const Array<uint8_t>& data, Size width, Size height, Size point_step, Size row_step,
                  const Array<int64_t>& offsets, const Array<int64_t>& datatypes, bool swap) {
  checked(offsets, {3}), checked(datatypes, {3});
  const int64_t *at = offsets.data(), *type = datatypes.data();
  bool fits = data.ndim() == 1 && width > 0 && height > 0 && point_step > 0 && width <= data.size() / point_step &&
              row_step >= width * point_step && height - 1 <= (data.size() - width * point_step) / row_step;
  for (int k = 0; k < 3; ++k)
    fits = fits && type[k] >= 1 && type[k] <= 8 && at[k] >= 0 && at[k] <= point_step - FIELD_SIZES[type[k]];
  if (!fits) throw std::invalid_argument("the layout reaches outside the data");

  Doubles points({width * height, Size(3)});
  const uint8_t* bytes = data.data();
  double* out = points.mutable_data();
  Size count = 0;
  const auto copy = [&](auto field) {
    for (Size row = 0; row < height; ++row)
      for (Size column = 0; column < width; ++column) {
        const uint8_t* from = bytes + row * row_step + column * point_step;
        fetch_ahead(from), fetch_ahead(out + 3 * count);
        const Vec p{field(from, 0), field(from, 1), field(from, 2)};
        p.store(out + 3 * count);
        count += is_return(p);
      }
  };
  run([&] {
    if (!swap && type[0] == FLOAT32 && type[1] == FLOAT32 && type[2] == FLOAT32)
      copy([&](const uint8_t* from, int k) { return read<float>(from + at[k], false); });
    else
      copy([&](const uint8_t* from, int k) { return FIELD_READERS[type[k]](from + at[k], swap); });
  });
  return first_rows(points, count);
}

py::tuple crop(const Doubles& points, const Doubles& viewpoints, double min_range, double max_range,
               const Doubles& cloud2target, const Doubles& box, bool negative, const Doubles& cloud2body,
               const Doubles& excluded, bool in_place) {
  const Size n = checked(points, {ANY, 3}), boxes = checked(excluded, {ANY, 2, 3});
  const Size viewpoint_step = checked(viewpoints, {ANY, 3}) == 1 ? 0 : 3;
  if (viewpoint_step) checked(viewpoints, {n, 3});
  checked(cloud2target, {4, 3}), checked(cloud2body, {4, 3}), checked(box, {2, 3});
  Doubles kept = in_place ? points : Doubles({n, Size(3)});  // a block is read whole before it is written
  Indices rows(n);
  Size count = 0, returns = 0;
  run([&, in = points.data(), sensors = viewpoints.data(), corners = excluded.data(), out = kept.mutable_data(),
       row = rows.mutable_data()] {
    const Mat to_target = Mat::at(cloud2target.data()), to_body = Mat::at(cloud2body.data());
    const Vec target_shift = Vec::at(cloud2target.data() + 9), body_shift = Vec::at(cloud2body.data() + 9);
    const Vec low = Vec::at(box.data()), high = Vec::at(box.data() + 3);
    constexpr Size BLOCK = 256;
    const bool outside = negative;
    const double nearest = min_range * min_range, farthest = max_range * max_range;
    Size next = 0, valid = 0;
    for (Size start = 0; start < n; start += BLOCK) {
      const Size size = lesser(BLOCK, n - start);
      const double *p = in + 3 * start, *sensor = sensors + viewpoint_step * start;
      double moved[3 * BLOCK];
      int64_t keep[BLOCK];
      const auto judge = [&](auto sensor_at) {
        for (Size i = 0; i < size; ++i) {
          const Vec point = Vec::at(p + 3 * i), ray = point - sensor_at(i), q = to_target * point + target_shift;
          const bool in_range = (nearest <= ray.dot(ray)) & (ray.dot(ray) <= farthest);
          q.store(moved + 3 * i);
          keep[i] = is_return(point) & q.finite() & in_range & (q.within(low, high) != outside);
          valid += is_return(point);
        }
      };
      if (viewpoint_step) judge([&](Size i) { return Vec::at(sensor + 3 * i); });
      else judge([only = Vec::at(sensor)](Size) { return only; });
      for (const double* b = corners; b < corners + 6 * boxes; b += 6)
        for (Size i = 0; i < size; ++i)
          keep[i] &= !(to_body * Vec::at(p + 3 * i) + body_shift).within(Vec::at(b), Vec::at(b + 3));
      for (Size i = 0; i < size; ++i) {
        fetch_ahead(p + 3 * i);
        std::memcpy(out + 3 * next, moved + 3 * i, 3 * sizeof(double));
        row[next] = int32_t(start + i), next += keep[i];
      }
    }
    count = next, returns = valid;
  });
  return py::make_tuple(first_rows(kept, count), first_rows(rows, count), returns);
}

py::tuple voxelize(const Doubles& points, double leaf_size) {
  const Size n = checked(points, {ANY, 3});
  Indices cell_of(n);
  Doubles centroids({n, Size(3)});
  Size cells = 0;
  run([&, in = points.data(), cell = cell_of.mutable_data(), out = centroids.mutable_data()] {
    CellTable<Vec> table;
    std::vector<int32_t> counts;
    for (Size i = 0; i < n; ++i) {
      const Vec p = Vec::at(in + 3 * i);
      const int32_t c = cell[i] = table.insert(cell_at(p, leaf_size));
      if (c == Size(counts.size())) counts.push_back(0), p.store(out + 3 * c);
      const Vec mean = Vec::at(out + 3 * c);  // a running mean cannot overflow, and keeps a lone point exact
      (mean + (p - mean) * (1.0 / ++counts[c])).store(out + 3 * c);
    }
    cells = counts.size();
  });
  return py::make_tuple(first_rows(centroids, cells), cell_of);
}

}  // namespace

void add_cloud_kernels(py::module_& module) {
  module.def("decode", &decode);
  module.def("crop", &crop);
  module.def("voxelize", &voxelize);
}
