#include "cover/enclose.h"

#include "math/eigen.h"
#include "math/rectangle.h"

namespace {

constexpr int SAMPLE = 64, SECTORS = 24;

Mat inverse_of(const Mat& symmetric) {
  const Mat c = symmetric.cofactors();
  const double share = 1 / symmetric.a.dot(c.a);
  return {c.a * share, c.b * share, c.c * share};
}

Mat plus_diagonal(Mat m, Vec diagonal) {
  m.a.x += diagonal.x;
  m.b.y += diagonal.y;
  m.c.z += diagonal.z;
  return m;
}

Mat product(const Mat& left, const Mat& right) {
  const Mat columns = right.transposed();
  return {columns * left.a, columns * left.b, columns * left.c};
}

// Cholesky's lower triangle.
Mat root_of(const Mat& m) {
  const auto root = [&](double value) { return std::sqrt(greater(value, 1e-12 * m.trace())); };
  const double a = root(m.a.x), b = m.b.x / a, c = m.c.x / a, d = root(m.b.y - b * b), e = (m.c.y - b * c) / d;
  return {{a, 0, 0}, {b, d, 0}, {c, e, root(m.c.z - c * c - e * e)}};
}

// Shifts weight to the outermost corners of a sample of the voxels, until their moments give the least ellipsoid.
// It works in the frame in which the sample is round, where single precision is enough for a thin piece too.
class Outline {
 public:
  Outline(const Map& map, const Piece& piece, float thinnest) {
    const Size size = piece.size(), count = lesser<Size>(size, SAMPLE - SECTORS * (size > SAMPLE));
    const auto voxel = [&](Size i) -> const Voxel& { return map.voxels[piece[spread_row(i, count, size)]]; };
    Moments moments(as_vec(voxel(0).center));
    Point boxes{};
    for (Size i = 0; i < count; ++i) {
      moments.add(as_vec(voxel(i).center), 1);
      boxes = boxes + voxel(i).half.times(voxel(i).half);
    }
    const Mat covariance = moments.covariance();
    const double floor = thinnest * thinnest / 6 + 1e-8 * covariance.trace();
    origin_ = as_point(moments.mean());
    root_ = root_of(plus_diagonal(covariance, as_vec(boxes) * (0.5 / count) + Vec{floor, floor, floor}));
    const Mat whitening = inverse_of(root_).transposed(), floors = product(whitening, whitening.transposed());
    whitening_ = as_axes(whitening);
    floor_ = {floors.a * floor, floors.b * floor, floors.c * floor};

    // Few voxels give several corners each.
    for (int flip = 0; flip < (count <= 2 ? 8 : count <= 8 ? 4 : 1); ++flip) {
      for (Size i = 0; i < count; ++i) add(voxel(i), count <= 2 ? flip : (1 << flip) >> 1);
    }
    if (size > count) add_outermost(map, piece);
    for (int i = size_; i % WIDTH; ++i) places_.x[i] = places_.y[i] = places_.z[i] = weights_[i] = 0;
  }

  Shape balanced() {
    Vec mean{};
    Mat spread{};
    for (int step = 0; step < 9; ++step) {
      const MatOf<Floats> metric = in_all_lanes<Floats>(step ? inverse_of(spread) : Mat{});
      Places linear{};
      Floats weight{}, xx{}, xy{}, xz{}, yy{}, yz{}, zz{};
      for (int i = 0; i < size_; i += WIDTH) {
        const Places p = places_.from(i), offset = p - in_all_lanes<Floats>(mean);
        const Floats leverage = greater(1 + offset.dot(metric * offset), Floats{} + 1) / 4;
        const Floats w = loaded<Floats>(weights_ + i) * leverage * roots(leverage);  // a power of 1 is slower
        const Places e = p * w;
        store(w, weights_ + i);
        weight += w;
        linear = linear + e;
        xx += e.x * p.x;
        xy += e.x * p.y;
        xz += e.x * p.z;
        yy += e.y * p.y;
        yz += e.y * p.z;
        zz += e.z * p.z;
      }
      const double share = 1 / total(weight), a = total(xy), b = total(xz), c = total(yz);
      mean = Vec{total(linear.x), total(linear.y), total(linear.z)} * share;
      spread = {Vec{total(xx), a, b} * share - mean * mean.x + floor_.a,
                Vec{a, total(yy), c} * share - mean * mean.y + floor_.b,
                Vec{b, c, total(zz)} * share - mean * mean.z + floor_.c};
      spread = plus_diagonal(spread, {1e-4, 1e-4, 1e-4});
    }
    const Eigen axes = eigen(product(product(root_, spread), root_.transposed()));
    const Vec half{std::sqrt(3 * axes.values.x), std::sqrt(3 * axes.values.y), std::sqrt(3 * axes.values.z)};
    return {as_vec(origin_) + root_ * mean, half, axes.axes, false};
  }

 private:
  Point origin_;
  Mat root_, floor_;
  Axes whitening_;
  Columns<Floats, SAMPLE> places_;
  float weights_[SAMPLE];
  int size_ = 0;

  // Its outer corner, or that across the axes whose bits are set.
  void add(const Voxel& voxel, int flips) {
    const Point offset = voxel.center - origin_, outward = whitening_.transposed() * (whitening_ * offset);
    const auto side = [&](int axis) {
      return std::copysign(voxel.half[axis], outward[axis]) * (1 - 2 * (flips >> axis & 1));
    };
    const Point place = whitening_ * (offset + Point{side(0), side(1), side(2)});
    places_.x[size_] = place.x;
    places_.y[size_] = place.y;
    places_.z[size_] = place.z;
    weights_[size_++] = 1;
  }

  // The outermost voxel in each sector, which the sample may have missed.
  void add_outermost(const Map& map, const Piece& piece) {
    uint64_t most[SECTORS] = {};  // the voxel rides below its squared distance
    for (const int32_t row : piece) {
      const Point p = whitening_ * (map.voxels[row].center - origin_), squares = p.times(p);
      const int longest = squares.z > greater(squares.x, squares.y) ? 16 : squares.y > squares.x ? 8 : 0;
      uint64_t& best = most[longest | (p.x > 0) | (p.y > 0) << 1 | (p.z > 0) << 2];
      best = greater(best, uint64_t(same_bits<uint32_t>(squares.sum())) << 32 | uint32_t(row));
    }
    for (const uint64_t best : most) {
      if (best) add(map.voxels[uint32_t(best)], 0);
    }
  }
};

Shape slab_along(const Map& map, const Piece& piece, const Mat& axes) {
  const Axes turn = as_axes(axes);
  const Point origin = map.voxels[piece[0]].center;
  Extent extent;
  for (const int32_t row : piece) {
    const Voxel& voxel = map.voxels[row];
    extent.add(Extent::around(turn * (voxel.center - origin), reaches_along(turn, map.axes_of(row), voxel.half)));
  }
  return box_of(extent, axes, origin);
}

// That of the plane through the tiles, if they span one; or else the mean of their own.
Vec normal_of(const Map& map, const Piece& piece) {
  const Size size = piece.size(), count = lesser<Size>(size, 2 * SAMPLE);
  Moments moments(as_vec(map.voxels[piece[0]].center));
  Point sum{};
  for (Size i = 0; i < count; ++i) {
    const int32_t row = piece[spread_row(i, count, size)];
    const Point normal = map.axes_of(row).c;
    moments.add(as_vec(map.voxels[row].center), 1);
    sum = sum + normal * (normal.dot(map.axes_of(piece[0]).c) < 0 ? -1 : 1);
  }
  const Vec own = as_vec(sum).unit();
  if (count < Tuning::FEWEST_CELLS) return own;
  const Plane plane(moments);
  const double thickness = own.dot(moments.covariance() * own), agreement = plane.normal.dot(own);
  const bool is_better = 2 * plane.thickness < thickness && plane.width > 25 * thickness;
  return is_better ? plane.normal * (agreement < 0 ? -1 : 1) : own;
}

}  // namespace

Shape least_ellipsoid(const Map& map, const Piece& piece, float thinnest, float room) {
  Shape shape = Outline(map, piece, thinnest).balanced();
  // Where a voxel sticks out, the axes that point its way grow first, or a thin shape would grow in length.
  for (int round = 0; round < 2; ++round) {
    shape.half = shape.half.upper(as_vec(all_three(1e-4 * shape.half.most())));
    const Gauge gauge(shape);
    float most = 0;
    const Voxel* worst = &map.voxels[piece[0]];
    for (const int32_t row : piece) {
      const float square = gauge(map.voxels[row].center, map.voxels[row].half);
      if (square > most) worst = &map.voxels[row];
      most = greater(most, square);
    }
    const double scale = std::sqrt(most);
    if (round || scale < 1.1) {
      shape.half = shape.half * scale;
      break;
    }
    const Vec reaches = as_vec(reaches_along(as_axes(shape.axes), as_axes(IDENTITY), worst->half));
    const Vec way = (shape.inward(as_vec(worst->center)).absolute() + reaches).over(shape.half).unit();
    shape.half = shape.half + shape.half.times(way.times(way)) * (scale - 1);
  }
  shape.half = (shape.half + as_vec(all_three(room))).upper(as_vec(all_three(thinnest)));
  return shape;
}

Shape least_slab(const Map& map, const Piece& piece, float room) {
  const Vec normal = normal_of(map, piece);
  const Vec along = normal.cross(as_vec(map.axes_of(piece[0]).a).cross(normal)).unit();
  Shape slab = slab_along(map, piece, {along, normal.cross(along), normal});
  if (piece.size() > 2 || std::fabs(along.dot(normal)) > 1e-9) {
    const auto center = [&](Size i) { return map.voxels[piece[i]].center; };
    const Shape other = slab_along(map, piece, rectangle_axes(normal, piece.size(), center));
    const bool is_smaller = other.half.x * other.half.y < slab.half.x * slab.half.y;
    if (is_smaller || std::fabs(along.dot(normal)) > 1e-9) slab = other;
  }
  if (slab.half.x < slab.half.y) {
    std::swap(slab.half.x, slab.half.y);
    slab.axes = {slab.axes.b, slab.axes.a * -1, slab.axes.c};
  }
  slab.half = slab.half + Vec{room, room, room / 20};
  return slab;
}

Vec with_margin(Vec semi_axes, double margin) {
  const Vec squares = semi_axes.times(semi_axes) * (1 / (margin * margin));
  double ratio = 1;  // any positive one encloses; this one minimises the volume
  for (int step = 0; step < 6; ++step) {
    const Vec weights = Vec{1, 1, 1}.over(squares + Vec{ratio, ratio, ratio});
    ratio = std::sqrt(weights.dot(squares) / weights.sum());
  }
  const auto grown = [&](double square) { return margin * std::sqrt((1 + 1 / ratio) * square + 1 + ratio); };
  return {grown(squares.x), grown(squares.y), grown(squares.z)};
}
