// Signed distances from segments to ellipsoids and boxes, each pair in its shape's own frame.
//
// The signed distance of two convex shapes is the widest gap between them along any direction. If they overlap it is
// negative: minus the shortest move that parts them. Only a few directions can be the widest, so each is tried.
#include <array>

#include "box_tree.h"

namespace {

// The normal of an ellipse or ellipsoid through a point, as geometry/normals.py finds it. With `side` -1, the one at
// the other local minimum of the distance: it lies beyond the shortest axis, at the negative root nearest to zero.
template <int D>
Vec normal_through(Vec point, Vec half, double side) {
  const double size = half.most(), shortest = lesser(lesser(half.x, half.y), half[D - 1]) / size;
  double poles[D], weights[D], normal[3] = {}, root = side > 0 ? -INFINITY : 0;
  for (int i = 0; i < D; ++i) {
    const double axis = half[i] / size;
    normal[i] = greater(std::fabs(point[i] / size), 1e-80);
    poles[i] = (axis - shortest) * (axis + shortest), weights[i] = axis * normal[i];
    root = side > 0 ? greater(root, weights[i] - poles[i]) : axis == shortest ? lesser(root, -weights[i]) : root;
  }
  for (int steps = 0; steps < 100; ++steps) {
    double total = 0, slope = 0;
    for (int i = 0; i < D; ++i) {
      const double inverse = 1 / (root + poles[i]), term = weights[i] * inverse * weights[i] * inverse;
      total += term, slope += term * inverse;
    }
    const double step = total * (std::sqrt(total) - 1) / slope;
    if (!(total > 1 + 4e-15 && side * step > 0)) break;
    root += step;
  }
  for (int i = 0; i < D; ++i) normal[i] = std::copysign(normal[i], point[i]) / (root + poles[i]);
  const Vec found = Vec::at(normal).unit();
  return found.dot(found) > 0.5 ? found : Vec{1, 0, 0};  // a far side without a minimum sends the steps astray
}

// Seen along the segment, it is a point and the ellipsoid an ellipse.
Vec square_normal(Vec start, Vec end, Vec half) {
  const Vec along = (end - start).unit(), u = along.across(), v = along.cross(u);
  const Vec a = u.times(half), b = v.times(half);
  const double difference = (a.dot(a) - b.dot(b)) / 2, skew = a.dot(b);
  const double spread = std::sqrt(difference * difference + skew * skew);
  const Vec turn = (difference > 0 ? Vec{difference + spread, skew, 0} : Vec{skew, spread - difference, 0}).unit();
  const Vec major = u * turn.x + v * turn.y, minor = along.cross(major);
  const Vec ellipse{major.times(half).length(), minor.times(half).length(), 0};
  const Vec normal = normal_through<2>({major.dot(start), minor.dot(start), 0}, ellipse, 1);
  return major * normal.x + minor * normal.y;
}

struct Contact {
  const Shape& shape;
  Vec start, end;
  double gap = -INFINITY;
  Vec normal{1, 0, 0}, point{};  // the point is on the shape, and the normal leads towards the segment

  double gap_along(Vec direction) const {
    return lesser(direction.dot(start), direction.dot(end)) - shape.reach(direction);
  }

  void attempt(Vec direction) {
    if (const double found = gap_along(direction); found > gap) gap = found, normal = direction;
  }

  // Both may stop once the gap is `enough`.
  void solve_ellipsoid(double enough) {
    const bool is_point = (end - start).length() == 0;
    if (!is_point) attempt(square_normal(start, end, shape.half));
    for (double side : {1.0, -1.0}) {  // a segment that pierces may be quickest drawn out the way it went in
      if (side < 0 && (gap >= 0 || is_point)) break;
      if (gap < enough) attempt(normal_through<3>(start, shape.half, side));
      if (gap < enough && !is_point) attempt(normal_through<3>(end, shape.half, side));
    }
    point = shape.half.times(shape.half.times(normal).unit());
  }

  void solve_box(double enough) {
    for (Vec face : {Vec{1, 0, 0}, Vec{0, 1, 0}, Vec{0, 0, 1}})
      for (Vec direction : {face, face.cross(end - start).unit()}) attempt(direction), attempt(direction * -1);
    if (gap >= enough) return;
    const Vec on_segment = nearest_to_box(start + normal * greater(-gap, 0.0), end - start);
    point = clipped(on_segment);
    const Vec apart = on_segment - point;
    if (gap > 0 && apart.length() > 0) gap = apart.length(), normal = apart.unit();
  }

  Vec clipped(Vec p) const { return p.lower(shape.half).upper(shape.half * -1); }

  // The slope of the squared distance rises along the segment, and linearly between the planes of the faces.
  Vec nearest_to_box(Vec from, Vec along) const {
    std::array<double, 8> knots{0, 1};
    for (int k = 0; k < 6; ++k)
      knots[2 + k] = lesser(greater(((k < 3 ? 1 : -1) * shape.half[k % 3] - from[k % 3]) / along[k % 3], 0.0), 1.0);
    std::sort(knots.begin(), knots.end());
    double before = 0, falling = 0;
    for (double knot : knots) {
      const Vec p = from + along * knot;
      const double slope = (p - clipped(p)).dot(along);
      if (slope >= 0) return falling < 0 ? from + along * (before - (knot - before) * falling / (slope - falling)) : p;
      before = knot, falling = slope;
    }
    return from + along;
  }
};

py::tuple nearest_shapes(const ShapeArrays& arrays, const Doubles& starts, const Doubles& ends) {
  const Shapes shapes(arrays);
  const Size n = checked(starts, {ANY, 3});
  checked(ends, {n, 3});
  if (shapes.count == 0) throw std::invalid_argument("there is no shape");
  Indices rows(n);
  Doubles gaps(n), points({n, Size(3)}), normals({n, Size(3)});
  run([&, row = rows.mutable_data(), gap = gaps.mutable_data(), point = points.mutable_data(),
       normal = normals.mutable_data()] {
    const BallTree tree = shapes.tree();
    for (Size i = 0; i < n; ++i) {
      const Vec start = Vec::at(starts.data() + 3 * i), end = Vec::at(ends.data() + 3 * i), along = end - start;
      const double inverse = 1 / greater(along.dot(along), 1e-200);
      const auto towards = [&](Vec place) {
        return start - place + along * lesser(greater((place - start).dot(along) * inverse, 0.0), 1.0);
      };
      // The gap along any one direction is no more than the distance.
      const auto at_least = [&](Vec low, Vec high) {
        const Vec center = (low + high) * 0.5, direction = towards(center).unit();
        return lesser(direction.dot(start - center), direction.dot(end - center)) -
               direction.absolute().dot(high - center);
      };
      row[i] = 0, gap[i] = INFINITY;
      tree.search(at_least, gap[i], [&](const BallTree::Ball& ball) {
        const Vec offset = towards(ball.center);
        if (offset.length() - ball.radius > gap[i]) return false;
        const Shape shape = shapes[ball.row];
        Contact contact{shape, shape.inward(start), shape.inward(end)};
        if (contact.gap_along((shape.axes * offset).unit()) > gap[i]) return false;
        shape.is_box ? contact.solve_box(gap[i]) : contact.solve_ellipsoid(gap[i]);
        if (contact.gap >= gap[i]) return false;
        row[i] = int32_t(ball.row), gap[i] = contact.gap;
        (shape.center + shape.turned_out(contact.point)).store(point + 3 * i);
        shape.turned_out(contact.normal).store(normal + 3 * i);
        return false;
      });
    }
  });
  return py::make_tuple(rows, gaps, points, normals);
}

Indices holding_shapes(const ShapeArrays& arrays, const Doubles& points) {
  const Shapes shapes(arrays);
  const Size n = checked(points, {ANY, 3});
  Indices rows(n);
  run_lanes([&, in = points.data(), row = rows.mutable_data()](auto zeros) {
    using F = decltype(zeros);
    std::fill_n(row, n, -1);
    if (!n || !shapes.count) return;
    const BoxTree<F> tree(shapes, shapes[0].center);
    const Offsets<F> offsets(shapes[0].center);
    for (Size i = 0, last = 0; i < n; i += LANES_OF<F>) {
      uint32_t open = first_lanes<F>(n - i);
      const auto ask = [&](Size k, uint32_t lanes) {
        const Shape shape = shapes[k];
        each_bit(lanes, [&](int lane) {
          if (shape.holds(Vec::at(in + 3 * (i + lane)))) row[i + lane] = int32_t(last = k), open ^= 1 << lane;
        });
      };
      if (i && row[i - 1] >= 0) ask(last, open);
      if (open) tree.search(offsets.of(in + 3 * i, n - i), {zeros, zeros, zeros}, open, ask);
    }
  });
  return rows;
}

Doubles surface_distances(const Doubles& points, const Doubles& semi_axes) {
  const Size n = checked(semi_axes, {checked(points, {ANY, 3}), 3});
  Doubles found(n);
  run([&, out = found.mutable_data()] {
    for (Size i = 0; i < n; ++i) {
      const Vec point = Vec::at(points.data() + 3 * i), half = Vec::at(semi_axes.data() + 3 * i);
      const Vec normal = normal_through<3>(point, half, 1);
      out[i] = normal.dot(point) - half.times(normal).length();
    }
  });
  return found;
}

}  // namespace

void add_distance_kernels(py::module_& module) {
  module.def("surface_distances", &surface_distances);
  module.def("nearest_shapes", &nearest_shapes);
  module.def("holding_shapes", &holding_shapes);
}
