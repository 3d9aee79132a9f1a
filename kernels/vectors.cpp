// Sums over the three coordinates of many vectors, which NumPy does several times more slowly.
#include "common.h"

namespace {

Doubles dots(const Doubles& first, const Doubles& second) {
  const Size n = checked(first, {ANY, 3});
  checked(second, {n, 3});
  Doubles found(n);
  run([a = first.data(), b = second.data(), out = found.mutable_data(), n] {
    for (Size i = 0; i < n; ++i) out[i] = Vec::at(a + 3 * i).dot(Vec::at(b + 3 * i));
  });
  return found;
}

Doubles scaled(const Doubles& vectors, const Doubles& factors) {
  const Size n = checked(factors, {checked(vectors, {ANY, 3})});
  Doubles found({n, Size(3)});
  run([in = vectors.data(), factor = factors.data(), out = found.mutable_data(), n] {
    for (Size i = 0; i < n; ++i) (Vec::at(in + 3 * i) * factor[i]).store(out + 3 * i);
  });
  return found;
}

Doubles points_at(const Doubles& points, const Indices& rows) {
  const Size n = checked_indices(rows, {ANY}, checked(points, {ANY, 3}));
  Doubles found({n, Size(3)});
  run([in = points.data(), row = rows.data(), out = found.mutable_data(), n] {
    for (Size i = 0; i < n; ++i) Vec::at(in + 3 * Size(row[i])).store(out + 3 * i);
  });
  return found;
}

Doubles turned(const Doubles& rotations, const Doubles& rotation) {
  const Size n = checked(rotations, {ANY, 3, 3});
  checked(rotation, {3, 3});
  Doubles found({n, Size(3), Size(3)});
  run([in = rotations.data(), turn = Mat::at(rotation.data()), out = found.mutable_data(), n] {
    for (Size i = 0; i < n; ++i) {
      const Mat axes = Mat::at(in + 9 * i).transposed();
      Mat{axes * turn.a, axes * turn.b, axes * turn.c}.store(out + 9 * i);
    }
  });
  return found;
}

Doubles quaternions(const Doubles& rotations) {
  const Size n = checked(rotations, {ANY, 3, 3});
  Doubles found({n, Size(4)});
  run([in = rotations.data(), out = found.mutable_data(), n] {
    for (Size i = 0; i < n; ++i) {
      const auto [a, b, c] = Mat::at(in + 9 * i);
      // Multiples of the quaternion, by four times each of its components. The largest is the most exact.
      const double multiples[4][4] = {{1 + a.x - b.y - c.z, a.y + b.x, a.z + c.x, c.y - b.z},
                                      {a.y + b.x, 1 - a.x + b.y - c.z, b.z + c.y, a.z - c.x},
                                      {a.z + c.x, b.z + c.y, 1 - a.x - b.y + c.z, b.x - a.y},
                                      {c.y - b.z, a.z - c.x, b.x - a.y, 1 + a.x + b.y + c.z}};
      int best = 0;
      for (int k = 1; k < 4; ++k) best = multiples[k][k] > multiples[best][best] ? k : best;
      const double* q = multiples[best];
      const double length = std::copysign(std::sqrt(Vec::at(q).dot(Vec::at(q)) + q[3] * q[3]), q[3]);
      for (int k = 0; k < 4; ++k) out[4 * i + k] = q[k] / length;
    }
  });
  return found;
}

Doubles transformed(const Doubles& points, const Doubles& rotation, const Doubles& translation) {
  const Size n = checked(points, {ANY, 3});
  checked(rotation, {3, 3}), checked(translation, {3});
  Doubles found({n, Size(3)});
  run([in = points.data(), turn = Mat::at(rotation.data()), shift = Vec::at(translation.data()),
       out = found.mutable_data(), n] {
    for (Size i = 0; i < n; ++i) (turn * Vec::at(in + 3 * i) + shift).store(out + 3 * i);
  });
  return found;
}

Doubles nearest_ranges(const Doubles& places, const Doubles& sensors) {
  const Size n = checked(places, {ANY, 3}), count = checked(sensors, {ANY, 3});
  Doubles found(n);
  run([&, in = places.data(), out = found.mutable_data()] {
    std::fill_n(out, n, count ? INFINITY : 0);
    for (Size k = 0; k < count; ++k) {
      const Vec sensor = Vec::at(sensors.data() + 3 * k);
      for (Size i = 0; i < n; ++i) out[i] = lesser(out[i], (Vec::at(in + 3 * i) - sensor).length());
    }
  });
  return found;
}

Doubles nearest_rays(const Doubles& places, const Doubles& sensors) {
  const Size n = checked(places, {ANY, 3}), count = checked(sensors, {ANY, 3});
  Doubles found({n, Size(3)});
  run([&, in = places.data(), out = found.mutable_data(), sensor = sensors.data()] {
    const Vec first = count ? Vec::at(sensor) : Vec{};
    for (Size i = 0; i < n; ++i) (count ? Vec::at(in + 3 * i) - first : first).store(out + 3 * i);
    for (Size k = 1; k < count; ++k)
      for (Size i = 0; i < n; ++i) {
        const Vec ray = Vec::at(in + 3 * i) - Vec::at(sensor + 3 * k), last = Vec::at(out + 3 * i);
        if (ray.dot(ray) < last.dot(last)) ray.store(out + 3 * i);
      }
  });
  return found;
}

}  // namespace

void add_vector_kernels(py::module_& module) {
  module.def("dots", &dots);
  module.def("scaled", &scaled);
  module.def("points_at", &points_at);
  module.def("turned", &turned);
  module.def("quaternions", &quaternions);
  module.def("transformed", &transformed);
  module.def("nearest_ranges", &nearest_ranges);
  module.def("nearest_rays", &nearest_rays);
}
