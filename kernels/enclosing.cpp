// Boxes and ellipsoids around pieces.
#include <numeric>

#include "pieces.h"

namespace {

struct Eigen { Vec values; Mat axes; };  // descending; the axes are the rows of a rotation

// Jacobi's method.
Eigen eigen(const Mat& symmetric) {
  double a[9], v[9] = {1, 0, 0, 0, 1, 0, 0, 0, 1};
  symmetric.store(a);
  for (int sweep = 0; sweep < 8 && std::fabs(a[1]) + std::fabs(a[2]) + std::fabs(a[5]) > 1e-6 * symmetric.trace();
       ++sweep)
    for (int p = 0; p < 3; ++p) {
      const int q = (p + 1) % 3, r = (p + 2) % 3;
      const double skew = a[3 * p + q], half = (a[4 * q] - a[4 * p]) / 2, rp = a[3 * r + p], rq = a[3 * r + q];
      if (std::fabs(skew) < 1e-150) continue;
      const double t = skew / (half + std::copysign(std::sqrt(half * half + skew * skew), half));
      const double c = 1 / std::sqrt(1 + t * t), s = t * c;
      a[4 * p] -= t * skew, a[4 * q] += t * skew, a[3 * p + q] = a[3 * q + p] = 0;
      a[3 * r + p] = a[3 * p + r] = c * rp - s * rq, a[3 * r + q] = a[3 * q + r] = s * rp + c * rq;
      const Vec vp = Vec::at(v + 3 * p), vq = Vec::at(v + 3 * q);
      (vp * c - vq * s).store(v + 3 * p), (vp * s + vq * c).store(v + 3 * q);
    }
  int order[] = {0, 1, 2};
  for (int i : {0, 1, 0})
    if (a[4 * order[i]] < a[4 * order[i + 1]]) std::swap(order[i], order[i + 1]);
  const Vec first = Vec::at(v + 3 * order[0]), second = Vec::at(v + 3 * order[1]);
  return {Vec{a[4 * order[0]], a[4 * order[1]], a[4 * order[2]]}.upper({0, 0, 0}),
          {first, second, first.cross(second)}};
}

Vec roots(Vec v) { return {std::sqrt(v.x), std::sqrt(v.y), std::sqrt(v.z)}; }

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

// The factor by which the ellipsoid must be scaled to hold the points, and the row of the one that it then touches.
double greatest_reach(const Shape& shape, const double* points, Size count, Size* row = nullptr) {
  constexpr Size BLOCK = 128;
  const Mat map{shape.axes.a * (1 / shape.half.x), shape.axes.b * (1 / shape.half.y),
                shape.axes.c * (1 / shape.half.z)};
  int64_t greatest = 0;  // positive doubles are ordered as their bits, and a maximum of integers vectorises
  for (Size start = 0; start < count; start += BLOCK) {
    const Size size = lesser(BLOCK, count - start);
    int64_t squares[BLOCK], most = 0;
    for (Size i = 0; i < size; ++i) {
      const Vec local = map * (Vec::at(points + 3 * (start + i)) - shape.center);
      squares[i] = same_bits<int64_t>(local.dot(local)), most = greater(most, squares[i]);
    }
    if (row && most > greatest) *row = start + (std::find(squares, squares + size, most) - squares);
    greatest = greater(greatest, most);
  }
  return std::sqrt(same_bits<double>(greatest));
}

// Shifts weight to the outermost points of a sample, until their moments give the least ellipsoid.
class Outline {
 public:
  static constexpr int SAMPLE = 96, LATE = 32;

  Outline(const Piece& piece, double thinnest) : origin_(piece[0]), thinnest_(thinnest) {
    const Size count = lesser<Size>(piece.size, SAMPLE);
    const Eigen spread = principal_axes(piece, count);
    axes_ = spread.axes,
    scales_ = roots(spread.values).upper(Vec{1, 1, 1} * greater(thinnest, 1e-4 * std::sqrt(spread.values.x)));
    for (Size i = 0; i < count; ++i) add(piece.sample(i, count), 1.f / count);
  }

  void add(Vec place, float weight) {
    const Vec local = (axes_ * (place - origin_)).over(scales_);
    x_[size_] = float(local.x), y_[size_] = float(local.y), z_[size_] = float(local.z), w_[size_++] = weight;
  }

  Shape balanced(int steps) {
    const Vec least = (Vec{1, 1, 1} * thinnest_).over(scales_),
              floor = least.times(least) * (1 / 6.0) + Vec{1e-4, 1e-4, 1e-4};
    const int size = (size_ + 7) / 8 * 8;  // the rest have no weight
    for (int step = 0;; ++step) {
      float w = 0, x = 0, y = 0, z = 0, xx = 0, xy = 0, xz = 0, yy = 0, yz = 0, zz = 0;
#pragma omp simd reduction(+ : w, x, y, z, xx, xy, xz, yy, yz, zz)
      for (int i = 0; i < size; ++i) {
        const float a = w_[i] * x_[i], b = w_[i] * y_[i], c = w_[i] * z_[i];
        w += w_[i], x += a, y += b, z += c;
        xx += a * x_[i], xy += a * y_[i], xz += a * z_[i], yy += b * y_[i], yz += b * z_[i], zz += c * z_[i];
      }
      const float share = 1 / w;
      const Vec m = Vec{x, y, z} * share;
      const Mat spread{Vec{xx, xy, xz} * share - m * m.x + Vec{floor.x, 0, 0},
                       Vec{xy, yy, yz} * share - m * m.y + Vec{0, floor.y, 0},
                       Vec{xz, yz, zz} * share - m * m.z + Vec{0, 0, floor.z}};
      if (step == steps) {
        for (int i = 0; i < size; ++i) w_[i] *= share;
        return unscaled(m, spread);
      }
      const Mat c = spread.cofactors();
      const double inverse = 1 / spread.a.dot(c.a);
      const float ixx = c.a.x * inverse, ixy = 2 * c.a.y * inverse, ixz = 2 * c.a.z * inverse, iyy = c.b.y * inverse;
      const float iyz = 2 * c.b.z * inverse, izz = c.c.z * inverse, mx = m.x, my = m.y, mz = m.z;
      for (int i = 0; i < size; ++i) {
        const float a = x_[i] - mx, b = y_[i] - my, d = z_[i] - mz;
        const float leverage =
            greater(1 + a * (ixx * a + ixy * b + ixz * d) + b * (iyy * b + iyz * d) + izz * d * d, 1.f);
        w_[i] *= share * leverage * std::sqrt(leverage);  // a power of 1 is the classic rule, which is slower
      }
    }
  }

 private:
  Vec origin_, scales_;
  Mat axes_;
  double thinnest_;
  int size_ = 0;
  float x_[SAMPLE + LATE] = {}, y_[SAMPLE + LATE] = {}, z_[SAMPLE + LATE] = {}, w_[SAMPLE + LATE] = {};

  Shape unscaled(Vec mean, const Mat& spread) const {
    const Eigen e = eigen({spread.a.times(scales_) * scales_.x, spread.b.times(scales_) * scales_.y,
                           spread.c.times(scales_) * scales_.z});
    const Mat out = axes_.transposed();
    const Vec half = roots(e.values * 3).upper(Vec{1, 1, 1} * thinnest_);
    return {origin_ + out * mean.times(scales_), half, {out * e.axes.a, out * e.axes.b, out * e.axes.c}, false};
  }
};

template <class Enclose>
py::tuple each_piece(const Pieces& pieces, const Enclose& enclose) {
  Doubles centers({pieces.count, Size(3)}), halves({pieces.count, Size(3)}),
      rotations({pieces.count, Size(3), Size(3)});
  for (Size k = 0; k < pieces.count; ++k)
    if (pieces[k].size == 0) throw std::invalid_argument("a piece is empty");
  run([&, center = centers.mutable_data(), half = halves.mutable_data(), rotation = rotations.mutable_data()] {
    for (Size k = 0; k < pieces.count; ++k) {
      const Shape shape = enclose(pieces[k], k);
      shape.center.store(center + 3 * k), shape.half.store(half + 3 * k),
          shape.axes.transposed().store(rotation + 9 * k);
    }
  });
  return py::make_tuple(centers, halves, rotations);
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

py::tuple least_ellipsoids(const PieceArrays& arrays, const Doubles& thinnest) {
  const Pieces pieces(arrays);
  checked(thinnest, {pieces.count});
  return each_piece(pieces, [&](const Piece& piece, Size k) {
    Outline outline(piece, thinnest.data()[k]);
    Shape shape = outline.balanced(piece.size > Outline::SAMPLE ? 4 : 10);
    if (piece.size > Outline::SAMPLE) {  // what the sample has missed: the outermost point of each stretch
      for (Size part = 0; part < Outline::LATE; ++part) {
        const Size first = part * piece.size / Outline::LATE, last = (part + 1) * piece.size / Outline::LATE;
        Size row = 0;
        greatest_reach(shape, piece.points + 3 * first, last - first, &row);
        outline.add(piece[first + row], 1.f / Outline::LATE);
      }
      shape = outline.balanced(12);
    }
    shape.half = shape.half * greatest_reach(shape, piece.points, piece.size);
    shape.half = shape.half.upper(Vec{1, 1, 1} * greater(thinnest.data()[k], 1e-4 * shape.half.x));
    return shape;
  });
}

Doubles reaches(const ShapeArrays& shape_arrays, const PieceArrays& arrays, const Indices& rows) {
  const Shapes shapes(shape_arrays);
  const Pieces pieces(arrays);
  checked_indices(rows, {shapes.count}, pieces.count);
  Doubles found({shapes.count, Size(3)});
  run([&, out = found.mutable_data()] {
    for (Size k = 0; k < shapes.count; ++k) {
      const Shape shape = shapes[k];
      const Piece piece = pieces[rows.data()[k]];
      (shape.half * greatest_reach(shape, piece.points, piece.size)).store(out + 3 * k);
    }
  });
  return found;
}

Doubles reaches_along(const ShapeArrays& arrays, const Doubles& directions) {
  const Shapes shapes(arrays);
  Doubles found(checked(directions, {shapes.count, 3}));
  run([&, in = directions.data(), out = found.mutable_data()] {
    for (Size k = 0; k < shapes.count; ++k) out[k] = shapes[k].reach(shapes[k].axes * Vec::at(in + 3 * k));
  });
  return found;
}

py::array box_extents(const ShapeArrays& arrays, const Doubles& points, const Indices& part_of, const Indices& box_of) {
  const Shapes boxes(arrays);
  const Size n = checked(points, {ANY, 3});
  checked_indices(part_of, {n}, checked_indices(box_of, {ANY}, boxes.count, -1), -1);
  std::vector<double> extents(6 * boxes.count);
  run([&, in = points.data(), part = part_of.data(), box = box_of.data()] {
    for (Size k = 0; k < boxes.count; ++k)
      (boxes[k].half * -1).store(&extents[6 * k]), boxes[k].half.store(&extents[6 * k + 3]);
    const auto box_at = [&](Size i) { return part[i] < 0 ? -1 : box[part[i]]; };
    for (Size i = 0; i < n;) {
      const Size k = box_at(i);
      if (k < 0) {
        ++i;
        continue;
      }
      const Shape shape = boxes[k];
      Vec low = Vec::at(&extents[6 * k]), high = Vec::at(&extents[6 * k + 3]);
      for (; i < n && box_at(i) == k; ++i) {
        fetch_ahead(in + 3 * i);
        const Vec local = shape.inward(Vec::at(in + 3 * i));
        low = low.lower(local), high = high.upper(local);
      }
      low.store(&extents[6 * k]), high.store(&extents[6 * k + 3]);
    }
  });
  return as_array(std::move(extents), {ANY, 2, 3});
}

py::tuple sort_by_label(const Indices& labels, uint32_t count) {
  const Size n = checked_indices(labels, {ANY}, count, -1);
  std::vector<int32_t> starts(Size(count) + 2), rows;
  run([&, label = labels.data()] {
    for (Size i = 0; i < n; ++i)
      if (label[i] >= 0) ++starts[label[i] + 2];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    rows.resize(starts.back()), starts.pop_back();
    for (Size i = 0; i < n; ++i)
      if (label[i] >= 0) rows[starts[label[i] + 1]++] = int32_t(i);
  });
  return py::make_tuple(as_array(std::move(rows)), as_array(std::move(starts)));
}

}  // namespace

void add_enclosing_kernels(py::module_& module) {
  module.def("principal_boxes", &principal_boxes);
  module.def("least_rectangles", &least_rectangles);
  module.def("least_ellipsoids", &least_ellipsoids);
  module.def("reaches", &reaches);
  module.def("reaches_along", &reaches_along);
  module.def("box_extents", &box_extents);
  module.def("sort_by_label", &sort_by_label);
}
