// Boxes around pieces, and how far shapes reach.
#include "math/eigen.h"
#include "pieces.h"

namespace {

Eigen principal_axes(const Piece& piece, Size count) {
  Moments moments(piece[0]);
  for (Size i = 0; i < count; ++i) moments.add(piece.sample(i, count), 1);
  return eigen(moments.covariance());
}

Shape box_around(const Piece& piece, const Mat& axes) {
  Vec low{0, 0, 0}, high = low;
  for (Size i = 1; i < piece.size; ++i) {
    const Vec local = axes * (piece[i] - piece[0]);
    low = low.lower(local), high = high.upper(local);
  }
  return {piece[0] + axes.transposed() * (low + high) * 0.5, (high - low) * 0.5, axes, true};
}

template <class Enclose>
py::tuple each_piece(const Pieces& pieces, const Enclose& enclose) {
  Enclosures found(pieces);
  run([&] {
    for (Size k = 0; k < pieces.count; ++k) found.set(k, enclose(pieces[k], k));
  });
  return found.arrays();
}

py::tuple principal_boxes(const PieceArrays& arrays) {
  return each_piece(Pieces(arrays), [](const Piece& piece, Size) {
    return box_around(piece, principal_axes(piece, lesser<Size>(piece.size, 1024)).axes);
  });
}

py::tuple least_rectangles(const PieceArrays& arrays, const Doubles& normals) {
  const Pieces pieces(arrays);
  checked(normals, {pieces.count, 3});
  constexpr int TURNS = 32;
  float cosine[TURNS], sine[TURNS];
  for (int t = 0; t < TURNS; ++t)
    cosine[t] = std::cos(t * M_PI / (2 * TURNS)), sine[t] = std::sin(t * M_PI / (2 * TURNS));
  return each_piece(pieces, [&](const Piece& piece, Size k) {
    const Vec normal = Vec::at(normals.data() + 3 * k);
    const Size count = lesser<Size>(piece.size, 160);
    Vec u = normal.across();
    for (float narrowing : {1.f, 1.f / TURNS}) {  // the second round looks between the first one's turns
      const Vec v = normal.cross(u);
      float x[2 * TURNS], y[2 * TURNS], low[2 * TURNS] = {}, high[2 * TURNS] = {};
      for (int t = 0; t < TURNS; ++t) {
        const float angle = (t - TURNS / 2) * float(M_PI) / TURNS * narrowing;
        x[t] = y[TURNS + t] = narrowing == 1 ? cosine[t] : 1 - angle * angle / 2;
        y[t] = narrowing == 1 ? sine[t] : angle, x[TURNS + t] = -y[t];
      }
      for (Size i = 1; i < count; ++i) {
        const Vec offset = piece.sample(i, count) - piece[0];
        const float a = float(u.dot(offset)), b = float(v.dot(offset));
        for (int t = 0; t < 2 * TURNS; ++t)
          low[t] = lesser(low[t], a * x[t] + b * y[t]), high[t] = greater(high[t], a * x[t] + b * y[t]);
      }
      const auto area = [&](int t) { return (high[t] - low[t]) * (high[TURNS + t] - low[TURNS + t]); };
      int best = 0;
      for (int t = 1; t < TURNS; ++t) best = area(t) < area(best) ? t : best;
      if (high[best] - low[best] < high[TURNS + best] - low[TURNS + best]) best += TURNS;
      u = (u * x[best] + v * y[best]).unit();
    }
    return box_around(piece, {u, normal.cross(u), normal});
  });
}

Doubles reaches_along(const ShapeArrays& arrays, const Doubles& directions) {
  const Shapes shapes(arrays);
  Doubles found(checked(directions, {shapes.count, 3}));
  run([&, in = directions.data(), out = found.mutable_data()] {
    for (Size k = 0; k < shapes.count; ++k) out[k] = shapes[k].reach(shapes[k].axes * Vec::at(in + 3 * k));
  });
  return found;
}

// Its sides move out to these corners in its own frame.
Shape between(const Shape& box, Vec low, Vec high) {
  return {box.center + box.turned_out((low + high) * 0.5), (high - low) * 0.5, box.axes, true};
}

py::tuple regrown(const ShapeArrays& shape_arrays, const Indices& chosen, const PieceArrays& arrays,
                  const Indices& rows, double room) {
  const Shapes shapes(shape_arrays);
  const Pieces pieces(arrays);
  const Size count = checked_indices(rows, {checked_indices(chosen, {ANY}, shapes.count)}, pieces.count);
  Enclosures found(count);
  run([&] {
    for (Size k = 0; k < count; ++k) {
      Shape shape = shapes[chosen.data()[k]];
      const Piece piece = pieces[rows.data()[k]];
      if (shape.is_box) {
        Vec low = shape.half * -1, high = shape.half;
        for (Size i = 0; i < piece.size; ++i)
          low = low.lower(shape.inward(piece[i])), high = high.upper(shape.inward(piece[i]));
        shape = between(shape, low, high);
      } else if (const double square = piece.squared_reach(shape); square > 1) {
        shape.half = shape.half * (room * std::sqrt(square));
      }
      found.set(k, shape);
    }
  });
  return found.arrays();
}

py::tuple grown_boxes(const ShapeArrays& arrays, const Doubles& points, const Indices& part_of, const Indices& box_of) {
  const Shapes boxes(arrays);
  const Size n = checked(points, {ANY, 3});
  checked_indices(part_of, {n}, checked_indices(box_of, {ANY}, boxes.count, -1), -1);
  Enclosures found(boxes.count);
  std::vector<double> extents(6 * boxes.count);
  run([&, in = points.data(), part = part_of.data(), box = box_of.data(), n] {
    for (Size k = 0; k < boxes.count; ++k)
      (boxes[k].half * -1).store(&extents[6 * k]), boxes[k].half.store(&extents[6 * k + 3]);
    const auto box_at = [&](Size i) { return part[i] < 0 ? -1 : box[part[i]]; };
    for (Size i = 0; i < n;) {
      const Size k = box_at(i);
      if (k < 0) {
        ++i;
        continue;
      }
      const double* turn = boxes.rotations + 9 * k;
      const Doubles4 x = widened(Vec::at(turn)), y = widened(Vec::at(turn + 3)), z = widened(Vec::at(turn + 6));
      const Doubles4 shift = widened(boxes[k].inward({0, 0, 0}));
      Doubles4 low = widened(Vec::at(&extents[6 * k])), high = widened(Vec::at(&extents[6 * k + 3]));
      for (; i < n && box_at(i) == k; ++i) {
        fetch_ahead(in + 3 * i);
        const Doubles4 local = shift + x * in[3 * i] + y * in[3 * i + 1] + z * in[3 * i + 2];
        low = lesser(low, local), high = greater(high, local);
      }
      narrowed(low).store(&extents[6 * k]), narrowed(high).store(&extents[6 * k + 3]);
    }
    for (Size k = 0; k < boxes.count; ++k)
      found.set(k, between(boxes[k], Vec::at(&extents[6 * k]), Vec::at(&extents[6 * k + 3])));
  });
  return found.arrays();
}

}  // namespace

void add_enclosing_kernels(py::module_& module) {
  module.def("principal_boxes", &principal_boxes);
  module.def("least_rectangles", &least_rectangles);
  module.def("regrown", &regrown);
  module.def("reaches_along", &reaches_along);
  module.def("grown_boxes", &grown_boxes);
}
