// Gathering returns, deskewing, cropping and the voxel grid.
#include "cell_table.h"

namespace {

// Counts the rays that are -inf and +inf. Some drivers write that in every coordinate. Others multiply it by the ray's
// direction, so that its sign shows only against the rays before it, which point nearly the same way.
class InfiniteRays {
 public:
  // `last` is the latest finite return, or 0 if the ray before this one was infinite too.
  void add(Vec ray, Vec last) {
    const auto sign = [](double value) { return double(value == INFINITY) - (value == -INFINITY); };
    const Vec signs{sign(ray.x), sign(ray.y), sign(ray.z)};
    const double known = signs.absolute().sum();
    is_literal_ &= std::fabs(signs.sum()) == known;
    ++literal_[signs.sum() > 0];
    if (last.dot(last) > 0) {
      is_far_ = signs.dot(last) > 0;
    } else if (signs.dot(signs_) == -3) {
      is_far_ = !is_far_;
    }
    signs_ = signs;
    ++along_[is_far_];
  }

  // The rays before the first return were only compared with each other.
  void meet_first(Vec first) {
    if (is_far_ != (signs_.dot(first) > 0)) std::swap(along_[0], along_[1]);
  }

  Size count(bool far) const { return is_literal_ ? literal_[far] : along_[far]; }

 private:
  Size literal_[2] = {}, along_[2] = {};
  Vec signs_{};
  bool is_literal_ = true, is_far_ = true;
};

// The array may lie in a message, at any stride and alignment.
template <class T>
py::tuple gather(const py::array& rays, double scale) {
  const Size n = checked(rays, {ANY, 3}), step = rays.strides(0), next = rays.strides(1);
  Doubles points({n, Size(3)});
  Indices rows(n);
  Size count = 0, too_close = 0, too_far = 0;
  run([&, in = static_cast<const char*>(rays.data()), out = points.mutable_data(), row = rows.mutable_data()] {
    const auto read = [](const char* from) {
      T value;
      std::memcpy(&value, from, sizeof value);
      return double(value);
    };
    const Size size = n, stride = step, y = next;  // local, or each store could be taken to change them
    const double factor = scale;
    Size kept = 0, kept_before = 0;
    InfiniteRays infinite;
    for (Size i = 0; i < size; ++i) {
      const char* from = in + i * stride;
      fetch_ahead(from);
      const Vec p = Vec{read(from), read(from + y), read(from + 2 * y)} * factor;
      const double sum = std::fabs(p.x) + std::fabs(p.y) + std::fabs(p.z);
      p.store(out + 3 * kept), row[kept] = int32_t(i);
      kept += same_bits<uint64_t>(sum) - 1 < same_bits<uint64_t>(double(INFINITY)) - 1;  // 0 < sum < inf
      if ((std::fabs(p.x) == INFINITY) | (std::fabs(p.z) == INFINITY) | (sum == INFINITY)) {
        if (kept && !kept_before) infinite.meet_first(Vec::at(out));
        infinite.add(p, kept > kept_before ? Vec::at(out + 3 * (kept - 1)) : Vec{});
        kept_before = kept;
      }
    }
    if (kept && !kept_before) infinite.meet_first(Vec::at(out));
    count = kept, too_close = infinite.count(false), too_far = infinite.count(true);
  });
  return py::make_tuple(first_rows(points, count), first_rows(rows, count), too_close, too_far);
}

py::tuple gather_returns(const py::array& rays, double scale) {
  return rays.dtype().equal(py::dtype::of<float>())    ? gather<float>(rays, scale)
         : rays.dtype().equal(py::dtype::of<double>()) ? gather<double>(rays, scale)
                                                       : gather<double>(Doubles(rays), scale);
}

py::array deskew(const Doubles& points, const Doubles& seconds, double start, double step, const Doubles& poses) {
  const Size n = checked(points, {ANY, 3}), knots = checked(poses, {ANY, 4, 3});
  checked(seconds, {n});
  if (knots < 2) throw std::invalid_argument("it takes two poses at least");
  Doubles moved({n, Size(3)});
  run([&, in = points.data(), time = seconds.data(), pose = poses.data(), out = moved.mutable_data()] {
    const double rate = 1 / step, last = double(knots - 2), first = start;
    for (Size i = 0; i < n; ++i) {
      const double place = (time[i] - first) * rate;
      const Size knot = Size(lesser(greater(place, 0.0), last));  // NaN gives 0
      const double *a = pose + 12 * knot, *b = a + 12;
      const Vec p = Vec::at(in + 3 * i), before = Mat::at(a) * p + Vec::at(a + 9),
                after = Mat::at(b) * p + Vec::at(b + 9);
      (before + (after - before) * (place - double(knot))).store(out + 3 * i);
    }
  });
  return moved;
}

py::tuple crop(Doubles points, const Doubles& viewpoints, double min_range, double max_range,
               const Doubles& cloud2target, const Doubles& box, bool negative, const Doubles& cloud2body,
               const Doubles& excluded, const Mask& dropped) {
  const Size n = checked(points, {ANY, 3}), boxes = checked(excluded, {ANY, 2, 3});
  const Size viewpoint_step = checked(viewpoints, {ANY, 3}) == 1 ? 0 : 3;
  if (viewpoint_step) checked(viewpoints, {n, 3});
  checked(cloud2target, {4, 3}), checked(cloud2body, {4, 3}), checked(box, {2, 3}), checked(dropped, {n});
  Indices rows(n);
  Size count = 0;
  run([&, out = points.mutable_data(), sensors = viewpoints.data(), corners = excluded.data(),
       masked = reinterpret_cast<const uint8_t*>(dropped.data()), row = rows.mutable_data()] {
    const Mat to_target = Mat::at(cloud2target.data()), to_body = Mat::at(cloud2body.data());
    const Vec target_shift = Vec::at(cloud2target.data() + 9), body_shift = Vec::at(cloud2body.data() + 9);
    const Vec low = Vec::at(box.data()), high = Vec::at(box.data() + 3);
    constexpr Size BLOCK = 128;  // it is read whole before it is written
    const bool outside = negative;
    const double nearest = min_range * min_range, farthest = max_range * max_range;
    Size next = 0;
    for (Size start = 0; start < n; start += BLOCK) {
      const Size size = lesser(BLOCK, n - start);
      const double *p = out + 3 * start, *sensor = sensors + viewpoint_step * start;
      double moved[3 * BLOCK];
      int64_t keep[BLOCK], kept = 0;
      const auto judge = [&](auto sensor_at) {
        for (Size i = 0; i < size; ++i) {
          const Vec point = Vec::at(p + 3 * i), ray = point - sensor_at(i), q = to_target * point + target_shift;
          const bool in_range = (nearest <= ray.dot(ray)) & (ray.dot(ray) <= farthest);
          q.store(moved + 3 * i);
          keep[i] = q.finite() & in_range & (q.within(low, high) != outside);
        }
      };
      if (viewpoint_step)
        judge([&](Size i) { return Vec::at(sensor + 3 * i); });
      else
        judge([only = Vec::at(sensor)](Size) { return only; });
      for (const double* b = corners; b < corners + 6 * boxes; b += 6)
        for (Size i = 0; i < size; ++i)
          keep[i] &= !(to_body * Vec::at(p + 3 * i) + body_shift).within(Vec::at(b), Vec::at(b + 3));
      for (Size i = 0; i < size; ++i) kept += keep[i] &= !masked[start + i];
      if (kept == size) {  // neighbouring rays mostly share their fate
        std::memcpy(out + 3 * next, moved, 3 * size * sizeof(double));
        for (Size i = 0; i < size; ++i) row[next + i] = int32_t(start + i);
        next += size;
      } else if (kept) {
        for (Size i = 0; i < size; ++i) {
          std::memcpy(out + 3 * next, moved + 3 * i, 3 * sizeof(double));
          row[next] = int32_t(start + i), next += keep[i];
        }
      }
    }
    count = next;
  });
  return py::make_tuple(first_rows(points, count), first_rows(rows, count));
}

py::array places_among(const Indices& values, const Indices& rows, Size count, int32_t absent) {
  const Size kept = checked_indices(rows, {ANY}, count);
  Indices places(std::vector<Size>(values.shape(), values.shape() + values.ndim()));
  std::vector<int32_t> place_of(size_t(greater(count, Size(0))), absent);
  run([&, in = values.data(), row = rows.data(), out = places.mutable_data(), n = values.size(), end = count] {
    int32_t* const table = place_of.data();
    for (Size i = 0, size = kept; i < size; ++i) table[row[i]] = int32_t(i);
    for (Size i = 0, size = n; i < size; ++i) out[i] = 0 <= in[i] && in[i] < end ? table[in[i]] : in[i];
  });
  return places;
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
  module.def("gather_returns", &gather_returns);
  module.def("deskew", &deskew);
  module.def("crop", &crop);
  module.def("places_among", &places_among);
  module.def("voxelize", &voxelize);
}
