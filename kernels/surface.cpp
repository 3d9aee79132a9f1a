// The arithmetic of the surface model, which fitting/surface.py explains: the E-step, the M-step, the sums by which a
// fit is judged, and what settles it. A step is a shift t and a symmetric stretch E of the unit sphere, as nine
// numbers.
#include <array>

#include "common.h"

namespace {

// ---- Small matrices ----

template <int R, int C = R>
struct Matrix {
  double rows[R][C] = {};

  static Matrix at(const double* values) {
    return of([&](int i, int j) { return values[i * C + j]; });
  }
  void store(double* values) const { std::memcpy(values, rows, sizeof rows); }
  double& operator()(int i, int j = 0) { return rows[i][j]; }
  double operator()(int i, int j = 0) const { return rows[i][j]; }

  template <class Entry>
  static Matrix of(const Entry& entry) {
    Matrix made;
    for (int i = 0; i < R; ++i)
      for (int j = 0; j < C; ++j) made(i, j) = entry(i, j);
    return made;
  }
  static Matrix diagonal(double value) {
    return of([&](int i, int j) { return i == j ? value : 0.0; });
  }
  template <int ROWS, int COLUMNS = 1>
  Matrix<ROWS, COLUMNS> block(int top, int left = 0) const {
    return Matrix<ROWS, COLUMNS>::of([&](int i, int j) { return rows[top + i][left + j]; });
  }
  Matrix<C, R> t() const {
    return Matrix<C, R>::of([&](int i, int j) { return rows[j][i]; });
  }
  Matrix operator+(const Matrix& other) const {
    return of([&](int i, int j) { return rows[i][j] + other(i, j); });
  }
  Matrix operator-(const Matrix& other) const { return *this + other * -1.0; }
  Matrix operator*(double factor) const {
    return of([&](int i, int j) { return rows[i][j] * factor; });
  }
  template <int N>
  Matrix<R, N> operator*(const Matrix<C, N>& other) const {
    Matrix<R, N> product;
    for (int i = 0; i < R; ++i)
      for (int k = 0; k < C; ++k)
        for (int j = 0; j < N; ++j) product(i, j) += rows[i][k] * other(k, j);
    return product;
  }
  double dot(const Matrix& other) const {
    double sum = 0;
    for (int i = 0; i < R; ++i)
      for (int j = 0; j < C; ++j) sum += rows[i][j] * other(i, j);
    return sum;
  }
  double trace() const { return dot(diagonal(1)); }
  Matrix<R> outer() const { return *this * t(); }
};

template <int N>
using Column = Matrix<N, 1>;
using Step = Column<9>;

Column<3> column(Vec v) { return {{{v.x}, {v.y}, {v.z}}}; }
Matrix<3> square(const Mat& m) { return {{{m.a.x, m.a.y, m.a.z}, {m.b.x, m.b.y, m.b.z}, {m.c.x, m.c.y, m.c.z}}}; }
Mat mat(const Matrix<3>& m) { return {Vec::at(m.rows[0]), Vec::at(m.rows[1]), Vec::at(m.rows[2])}; }
Vec vec(const Column<3>& c) { return {c(0), c(1), c(2)}; }

template <int R, int C>
Doubles array_of(const Matrix<R, C>& matrix) {
  Doubles made = C == 1 ? Doubles(R) : Doubles({R, C});
  matrix.store(made.mutable_data());
  return made;
}

template <int R, int C = R>
Matrix<R, C> read(const Doubles& array) {
  C == 1 ? checked(array, {R}) : checked(array, {R, C});
  return Matrix<R, C>::at(array.data());
}

template <int N, int M>
Matrix<N, M> solve(Matrix<N> left, Matrix<N, M> right) {
  for (int k = 0; k < N; ++k) {
    int pivot = k;
    for (int i = k + 1; i < N; ++i)
      if (std::fabs(left(i, k)) > std::fabs(left(pivot, k))) pivot = i;
    std::swap(left.rows[k], left.rows[pivot]);
    std::swap(right.rows[k], right.rows[pivot]);
    for (int i = k + 1; i < N; ++i) {
      const double factor = left(i, k) / left(k, k);
      for (int j = 0; j < N; ++j) left(i, j) -= factor * left(k, j);
      for (int j = 0; j < M; ++j) right(i, j) -= factor * right(k, j);
    }
  }
  for (int k = N - 1; k >= 0; --k)
    for (int j = 0; j < M; ++j) {
      for (int i = k + 1; i < N; ++i) right(k, j) -= left(k, i) * right(i, j);
      right(k, j) /= left(k, k);
    }
  return right;
}

// Keeps the sums over a few exact points from being singular.
template <int N>
Matrix<N> ridged(Matrix<N> matrix) {
  for (int i = 0; i < N; ++i) matrix(i, i) *= 1 + 1e-12;
  return matrix;
}

template <int N>
Matrix<N> cholesky(const Matrix<N>& matrix) {
  Matrix<N> lower;
  for (int i = 0; i < N; ++i)
    for (int j = 0; j <= i; ++j) {
      double rest = matrix(i, j);
      for (int k = 0; k < j; ++k) rest -= lower(i, k) * lower(j, k);
      lower(i, j) = i == j ? std::sqrt(greater(rest, 1e-15 * matrix(i, i))) : rest / lower(j, j);
    }
  return lower;
}

// Of a symmetric matrix, by Jacobi's rotations. The values ascend, and the vectors are columns.
template <int N>
struct Eigen {
  Column<N> values;
  Matrix<N> vectors;

  explicit Eigen(Matrix<N> matrix) {
    Matrix<N> turn = Matrix<N>::diagonal(1);
    for (int sweep = 0, turned = 1; turned && sweep < 20; ++sweep) {
      turned = 0;
      for (int p = 0; p < N; ++p)
        for (int q = p + 1; q < N; ++q) turned |= annul(matrix, turn, p, q);
    }
    std::array<int, N> order;
    for (int i = 0; i < N; ++i) {
      int place = i;
      for (; place > 0 && matrix(i, i) < matrix(order[place - 1], order[place - 1]); --place)
        order[place] = order[place - 1];
      order[place] = i;
    }
    values = Column<N>::of([&](int i, int) { return matrix(order[i], order[i]); });
    vectors = Matrix<N>::of([&](int i, int j) { return turn(i, order[j]); });
  }

 private:
  static bool annul(Matrix<N>& matrix, Matrix<N>& turn, int p, int q) {
    const double off = matrix(p, q), half = (matrix(q, q) - matrix(p, p)) / 2;
    if (!(std::fabs(off) > 1e-15 * (std::fabs(matrix(p, p)) + std::fabs(matrix(q, q))))) return false;
    const double ratio = half / off,
                 tangent = std::copysign(1.0, ratio) / (std::fabs(ratio) + std::sqrt(ratio * ratio + 1));
    const double cosine = 1 / std::sqrt(tangent * tangent + 1), sine = tangent * cosine;
    const auto rotate = [&](double& a, double& b) {
      std::tie(a, b) = std::pair(cosine * a - sine * b, sine * a + cosine * b);
    };
    for (int i = 0; i < N; ++i) rotate(matrix(i, p), matrix(i, q));
    for (int i = 0; i < N; ++i) rotate(matrix(p, i), matrix(q, i));
    for (int i = 0; i < N; ++i) rotate(turn(i, p), turn(i, q));
    return true;
  }
};

// Symmetric 3 x 3 matrices as six coefficients, as in fitting/symmetric.py.
constexpr Column<6> TRACE{{{1}, {1}, {1}, {0}, {0}, {0}}};
constexpr Step SWELLING{{{0}, {0}, {0}, {1}, {1}, {1}, {0}, {0}, {0}}};  // grows the sphere evenly

Matrix<3> symmetric(const Column<6>& c) {
  const double xy = c(3) * M_SQRT1_2, xz = c(4) * M_SQRT1_2, yz = c(5) * M_SQRT1_2;
  return {{{c(0), xy, xz}, {xy, c(1), yz}, {xz, yz, c(2)}}};
}

Column<6> coefficients(const Matrix<3>& m) {
  const auto both = [&](int i, int j) { return (m(i, j) + m(j, i)) * M_SQRT1_2; };
  return {{{m(0, 0)}, {m(1, 1)}, {m(2, 2)}, {both(0, 1)}, {both(0, 2)}, {both(1, 2)}}};
}

Matrix<3> unit_stretch(int k) { return symmetric(Matrix<6>::diagonal(1).block<6>(0, k)); }

// How far each part of a step moves the surface at a normal.
Step step_terms(Vec u) {
  const double x = M_SQRT2 * u.x, y = M_SQRT2 * u.y;
  return {{{u.x}, {u.y}, {u.z}, {u.x * u.x}, {u.y * u.y}, {u.z * u.z}, {x * u.y}, {x * u.z}, {y * u.z}}};
}

// Adds to the lower triangle, which `mirrored` completes.
template <int N>
void add_outer(Matrix<N>& sum, const Column<N>& terms, double weight) {
#pragma GCC unroll 9
  for (int i = 0; i < N; ++i)
    for (int j = 0; j <= i; ++j) sum(i, j) += weight * terms(i) * terms(j);
}

template <int N>
Matrix<N> mirrored(const Matrix<N>& lower) {
  return Matrix<N>::of([&](int i, int j) { return lower(greater(i, j), lesser(i, j)); });
}

// As rows, with the last along a direction.
Mat axes_around(Vec direction) {
  const auto [x, y, z] = direction.length() > 0 ? direction.unit() : Vec{0, 0, 1};
  const double sign = std::copysign(1.0, z), bend = -1 / (sign + z), skew = x * y * bend;
  return {{1 + sign * x * x * bend, sign * skew, -sign * x}, {skew, sign + y * y * bend, -y}, {x, y, z}};
}

// ---- The E-step ----

// The model in the space where the ellipsoid is the unit sphere.
struct Surface {
  Mat to_sphere, noise;
  Vec center, facing;
  double share, odds;  // of the surface against the background, with the constant factors of both densities
};

using Batch = std::tuple<Doubles, Doubles, Doubles, Doubles, Doubles>;

struct Contact {
  Vec normal;
  double distance, variance;  // from the tangent plane, along its normal
};

inline Contact contact(const Surface& s, Vec q, Vec direction) {
  const Vec normal = direction * (1 / std::sqrt(direction.dot(direction) + 1e-300));
  return {normal, normal.dot(q) - 1, normal.dot(s.noise * normal) + 1e-30};
}

constexpr int BLOCK = 128;
struct alignas(64) Block {
  double x[BLOCK], y[BLOCK], z[BLOCK], residual[BLOCK], variance[BLOCK], odds[BLOCK];
};

// The points of each surface, or the same for all. `rivals` are their odds of lying on other surfaces, if any.
struct Observations {
  using Arrays = std::tuple<Doubles, Doubles, Doubles>;  // points, volumes, rivals
  Size sets, size;
  const double *points, *volumes, *rivals;

  Observations(const Arrays& arrays, Size surfaces) {
    const auto& [p, v, r] = arrays;
    sets = checked(p, {ANY, ANY, 3}), size = p.shape(1);
    checked(v, {sets}), checked(r, {r.size() ? sets : ANY, r.size() ? size : ANY});
    if (sets != 1 && sets != surfaces) throw std::invalid_argument("the points have the wrong shape");
    points = p.data(), volumes = v.data(), rivals = r.size() ? r.data() : nullptr;
  }
};

// Writes each point's normal, residual, variance and odds, from `start` on. Rows past the end get odds of zero.
// Returns how many of the points are left to this surface and the background.
double expect(const Surface s, const Observations& all, Size k, Size start, Block& out) {
  const Size count = lesser<Size>(BLOCK, all.size - start), first = k % all.sets * all.size + start;
  const double* points = all.points + 3 * first;
  for (Size i = 0; i < BLOCK; ++i) {
    const double* p = points + 3 * lesser(i, count - 1);
    out.x[i] = p[0], out.y[i] = p[1], out.z[i] = p[2];
  }
  const double trace = s.noise.a.x + s.noise.b.y + s.noise.c.z;
  for (int i = 0; i < BLOCK; ++i) {
    const Vec q = s.to_sphere * (Vec{out.x[i], out.y[i], out.z[i]} - s.center);
    // The Mahalanobis distance is the largest one from any tangent plane: try the radial one, and a step from it.
    Contact a = contact(s, q, q);
    Contact b = contact(s, q, q - s.noise * a.normal * (a.distance / a.variance));
    const bool step = b.distance * std::fabs(b.distance) * a.variance > a.distance * std::fabs(a.distance) * b.variance;
    const Vec u{step ? b.normal.x : a.normal.x, step ? b.normal.y : a.normal.y, step ? b.normal.z : a.normal.z};
    const double distance = step ? b.distance : a.distance, variance = step ? b.variance : a.variance;
    const Vec pull = s.noise * u;
    const double precision = 1 / variance, bulge = 0.5 * (trace - pull.dot(pull) * precision);
    const double side = 1 + greater(lesser(s.facing.dot(u), 0.98), -0.98);
    const double spread = greater(1 + distance * bulge * precision, 0.5);
    const double exponent = greater(-0.5 * distance * distance * precision, -50.0), gauss = decay(float(exponent));
    out.x[i] = u.x, out.y[i] = u.y, out.z[i] = u.z;
    out.residual[i] = distance - bulge, out.variance[i] = variance;
    out.odds[i] = exponent > -50 ? s.odds * side * gauss * std::sqrt(precision) / spread : 0;
  }
  for (Size i = count; i < BLOCK; ++i) out.odds[i] = 0;
  if (!all.rivals) return count;
  double left = 0;
#pragma omp simd reduction(+ : left)
  for (Size i = 0; i < count; ++i) {
    const double rivals = all.rivals[first + i];
    left += (1 + out.odds[i]) / (1 + out.odds[i] + rivals), out.odds[i] /= 1 + rivals;
  }
  return left;
}

std::vector<Surface> read_surfaces(const Batch& batch) {
  const auto& [centers, to_sphere, noise, facing, shares] = batch;
  const Size count = checked(centers, {ANY, 3});
  checked(to_sphere, {count, 3, 3}), checked(noise, {count, 3, 3}), checked(facing, {count, 3}),
      checked(shares, {count});
  std::vector<Surface> surfaces;
  for (Size k = 0; k < count; ++k)
    surfaces.push_back({Mat::at(to_sphere.data() + 9 * k), Mat::at(noise.data() + 9 * k),
                        Vec::at(centers.data() + 3 * k), Vec::at(facing.data() + 3 * k), shares.data()[k], 0});
  return surfaces;
}

std::vector<Surface> read_surfaces(const Batch& batch, const Observations& all) {
  std::vector<Surface> surfaces = read_surfaces(batch);
  for (size_t k = 0; k < surfaces.size(); ++k) {
    Surface& s = surfaces[k];
    const double density = std::fabs(s.to_sphere.determinant()) / (4 * M_PI * std::sqrt(2 * M_PI));
    s.odds = s.share / (1 - s.share) * density * all.volumes[k % all.sets];
  }
  return surfaces;
}

Surface read_surface(const Batch& batch) {
  checked(std::get<0>(batch), {1, 3});
  return read_surfaces(batch)[0];
}

constexpr int TERMS = 12, LANES = 4;
constexpr int STRETCH = 3, RESIDUAL = 9, RESIDUAL_SQUARED = 10, VARIANCE = 11;  // places among the terms
using Lanes = double __attribute__((vector_size(LANES * sizeof(double)), may_alias));

struct Sums {
  Lanes products[TERMS][TERMS];  // in the 4 x 4 tiles on and above the diagonal
  double likelihood, inliers, missing;
};

void accumulate(const Block& in, Sums& sums) {
  alignas(64) double terms[TERMS][BLOCK];
  double likelihood = 0, inliers = 0, missing = 0;
#pragma omp simd reduction(+ : likelihood, inliers, missing)
  for (int i = 0; i < BLOCK; ++i) {
    const double background = 1 / (1 + in.odds[i]), weight = in.odds[i] * background;
    const double root = std::sqrt(weight / in.variance[i]), two = std::sqrt(2.0) * root;
    const double x = in.x[i], y = in.y[i], z = in.z[i], r = in.residual[i];
    terms[0][i] = root * x, terms[1][i] = root * y, terms[2][i] = root * z;
    terms[3][i] = root * x * x, terms[4][i] = root * y * y, terms[5][i] = root * z * z;
    terms[6][i] = two * x * y, terms[7][i] = two * x * z, terms[8][i] = two * y * z;
    terms[9][i] = root * r, terms[10][i] = root * r * r, terms[11][i] = root * in.variance[i];
    likelihood += logarithm(float(lesser(1 + in.odds[i], 1e30)));
    inliers += weight, missing += background * (root * r) * (root * r);
  }
  sums.likelihood += likelihood, sums.inliers += inliers, sums.missing += missing;
  for (int a = 0; a < TERMS; a += 4)
    for (int b = a; b < TERMS; b += 4) {
      Lanes tile[16] = {};  // stays in registers
      for (int start = 0; start < BLOCK; start += LANES)
#pragma GCC unroll 16
        for (int t = 0; t < 16; ++t)
          tile[t] +=
              reinterpret_cast<Lanes&>(terms[a + t / 4][start]) * reinterpret_cast<Lanes&>(terms[b + t % 4][start]);
#pragma GCC unroll 16
      for (int t = 0; t < 16; ++t) sums.products[a + t / 4][b + t % 4] += tile[t];
    }
}

py::tuple surface_moments(const Observations::Arrays& arrays, const Batch& batch) {
  const Observations all(arrays, checked(std::get<0>(batch), {ANY, 3}));
  const std::vector<Surface> surfaces = read_surfaces(batch, all);
  const Size count = surfaces.size();
  Doubles moments({count, Size(TERMS), Size(TERMS)}), evidence(count), inliers(count), known(count), offered(count);
  run([&, gram = moments.mutable_data(), gain = evidence.mutable_data(), weight = inliers.mutable_data(),
       kept = known.mutable_data(), left = offered.mutable_data()] {
    for (Size k = 0; k < count; ++k) {
      alignas(64) Sums sums{};
      Block block;
      left[k] = 0;
      for (Size start = 0; start < all.size; start += BLOCK) {
        left[k] += expect(surfaces[k], all, k, start, block);
        accumulate(block, sums);
      }
      for (int a = 0; a < TERMS; ++a)
        for (int b = a; b < TERMS; ++b) {
          const Lanes& s = sums.products[a][b];
          const double sum = (s[0] + s[1]) + (s[2] + s[3]);
          gram[(k * TERMS + a) * TERMS + b] = gram[(k * TERMS + b) * TERMS + a] = sum;
        }
      gain[k] = sums.likelihood + left[k] * std::log1p(-surfaces[k].share);
      weight[k] = sums.inliers + 1e-9, kept[k] = 1 - sums.missing / weight[k];
    }
  });
  return py::make_tuple(moments, evidence, inliers, known, offered);
}

Doubles surface_contacts(const Observations::Arrays& arrays, const Batch& batch) {
  const Observations all(arrays, checked(std::get<0>(batch), {ANY, 3}));
  const std::vector<Surface> surfaces = read_surfaces(batch, all);
  const Size count = surfaces.size(), n = all.size;
  Doubles contacts({count, Size(6), n});
  run([&, out = contacts.mutable_data()] {
    Block block;
    const double* const rows[] = {block.x, block.y, block.z, block.residual, block.variance, block.odds};
    for (Size k = 0; k < count; ++k)
      for (Size start = 0; start < n; start += BLOCK) {
        expect(surfaces[k], all, k, start, block);
        for (int row = 0; row < 6; ++row)
          std::copy_n(rows[row], lesser<Size>(BLOCK, n - start), out + (6 * k + row) * n + start);
      }
  });
  return contacts;
}

// ---- The M-step ----

constexpr double LONGEST_STEP = 0.35;  // radii; below 0.5, so that a step always ends on an ellipsoid
constexpr double LEAST_KNOWN = 0.55;   // EM falls short by the share that is known; making up for more would overshoot
constexpr double WIDEST_SPREAD = 0.45, ONE_SIDED = 5, SEEN_FROM_THERE = 2;  // as in fitting/surface.py

using ExpectationArrays = std::tuple<Doubles, Doubles, Doubles, Doubles, Doubles>;

struct Expectation {
  Matrix<TERMS> moments;
  double inliers, known, offered;

  Matrix<9> information() const { return moments.block<9, 9>(0, 0); }
  Step pull() const { return moments.block<9>(0, RESIDUAL); }
  Step mean_terms() const { return moments.block<9>(0, VARIANCE) * (1 / inliers); }
};

std::vector<Expectation> read_expectations(const ExpectationArrays& arrays, Size count = ANY) {
  const auto& [moments, evidence, inliers, known, offered] = arrays;
  count = checked(moments, {count, TERMS, TERMS});
  checked(inliers, {count}), checked(known, {count}), checked(offered, {count});
  std::vector<Expectation> all;
  for (Size k = 0; k < count; ++k)
    all.push_back(
        {Matrix<TERMS>::at(moments.data() + k * TERMS * TERMS), inliers.data()[k], known.data()[k], offered.data()[k]});
  return all;
}

// The damped Gauss-Newton step and its stiffness.
//
// The density's factor 1 / area is left out, for it would shrink a partly seen surface. One point's worth of it stays,
// so that a size which the points leave open does not run away. Where the sphere is sampled about evenly, the paper's
// assumption that it is adds a pull, which matters only under heavy noise.
std::pair<Step, Matrix<9>> free_step(const Expectation& e) {
  constexpr double EVEN_ENOUGH = 0.2;  // imbalance of the normals' first two moments; a hemisphere has 0.5
  constexpr double DAMPING = 4;
  const Step imbalance = e.mean_terms() - SWELLING * (1 / 3.0);
  const double excess = imbalance.dot(imbalance) / (EVEN_ENOUGH * EVEN_ENOUGH);
  const double even = e.inliers / (1 + excess * excess * excess);
  Step pull = e.pull() - SWELLING;
  Matrix<9> stiffness = ridged(e.information()) - SWELLING.outer() * (0.4 * even);
  for (int i = 0; i < 9; ++i) {  // a step changes the density of the normals by the factor 1 + 2 t . u + 3 u E u
    pull(i) += even * imbalance(i) * (i < STRETCH ? 2 : 3);
    stiffness(i, i) += even * (i < STRETCH ? 4 / 3.0 : 1.2) + DAMPING;
  }
  return {solve(stiffness, pull) * (1 / greater(e.known, LEAST_KNOWN)), stiffness};
}

py::tuple surface_steps(const ExpectationArrays& arrays) {
  const std::vector<Expectation> all = read_expectations(arrays);
  const Size count = all.size();
  Doubles steps({count, Size(9)}), stiffnesses({count, Size(9), Size(9)});
  for (Size k = 0; k < count; ++k) {
    const auto [step, stiffness] = free_step(all[k]);
    step.store(steps.mutable_data() + 9 * k);
    stiffness.store(stiffnesses.mutable_data() + 81 * k);
  }
  return py::make_tuple(steps, stiffnesses);
}

// A residual's variance is u^T noise u, so the noise is a regression on u u^T. `ray` leads to the sensor, or is zero.
Matrix<3> likeliest_noise(const Surface& s, const Expectation& e, Vec ray, bool is_stretched) {
  constexpr double ISOTROPY = 3;       // points' worth of belief that the noise is the same in all directions
  constexpr double FLOOR = 0.02;       // share of that isotropic noise which every direction keeps
  constexpr double SENSOR_LIKE = 1e3;  // how much firmer the belief is that it is isotropic or along the rays
  const Matrix<6> products = e.moments.block<6, 6>(STRETCH, STRETCH), identity = Matrix<6>::diagonal(1);
  const Column<6> normals = (products + identity * 1e-9) * TRACE;
  const double squares = e.moments(RESIDUAL, RESIDUAL);
  if (is_stretched) return Matrix<3>::diagonal(squares / normals.dot(TRACE));
  Column<6> isotropic = coefficients(square(s.to_sphere).outer());
  isotropic = isotropic * ((squares + 1e-30) / isotropic.dot(normals));

  Matrix<6> penalty = identity;
  if (ray.dot(s.facing) > SEEN_FROM_THERE) {  // by noise across the rays, a fit would take in whatever touches its rim
    const Column<6> along = coefficients(column(ray).outer()), across = isotropic - along * along.dot(isotropic);
    penalty = penalty + (identity - along.outer() - across.outer() * (1 / (across.dot(across) + 1e-300))) * SENSOR_LIKE;
  }
  const double belief = normals.dot(TRACE) * ISOTROPY / e.inliers;
  const Column<6> observed = e.moments.block<6>(STRETCH, RESIDUAL_SQUARED) + isotropic * belief;
  const Eigen<3> fitted(symmetric(solve(products + penalty * belief, observed)));
  Matrix<3> noise = symmetric(isotropic * FLOOR);
  for (int i = 0; i < 3; ++i) noise = noise + fitted.vectors.block<3>(0, i).outer() * greater(fitted.values(i), 0.0);
  return noise;
}

// As `facing_of` in fitting/surface.py.
Vec facing_of(Vec mean_normal) {
  const double size = mean_normal.dot(mean_normal);
  return mean_normal * (3 / std::sqrt(greater(1 - 64 * size * size * size, 0.04)));
}

Surface maximised(const Surface& s, const Expectation& e, Step step, const Matrix<3>& likeliest) {
  constexpr double STEP_ERROR = 0.5;  // share of the way; without that noise, exact points lock onto a patch
  step = step * (1 / greater(std::sqrt(step.dot(step)) / LONGEST_STEP, 1.0));
  // Stepping in the quadric's coefficients keeps the long valley of a one-sided view straight.
  const Matrix<3> to_sphere = square(s.to_sphere),
                  quadric = Matrix<3>::diagonal(1) - symmetric(step.block<6>(STRETCH)) * 2;
  const Column<3> shift = solve(quadric * to_sphere, step.block<3>(0));
  const Matrix<3> stretch = cholesky(quadric).t() * (1 / std::sqrt(1 + step.block<3>(0).dot(to_sphere * shift)));

  // The share of the squared residuals that the step leaves, made up for the nine parameters that are fitted to them.
  const double explained = step.dot(e.pull()) * greater(e.known, LEAST_KNOWN) / (e.moments(RESIDUAL, RESIDUAL) + 1e-30);
  const double left = greater(1 - explained, 0.05) / greater(1 - 9 / e.inliers, 0.3);
  Matrix<3> noise = stretch * likeliest * stretch.t();
  noise = noise * lesser(left, 3 * WIDEST_SPREAD * WIDEST_SPREAD / (noise.trace() + 1e-300));
  const double travel = std::fabs(step.dot(e.information() * step)) / (e.moments.block<3, 3>(0, 0).trace() + 1e-300);
  noise = noise + Matrix<3>::diagonal(STEP_ERROR * STEP_ERROR * travel + 1e-20);
  const Vec facing = facing_of(vec(e.moments.block<3>(0, VARIANCE)) * (1 / (e.inliers + 3)));
  return {mat(stretch * to_sphere), mat(noise), s.center + vec(shift), facing,
          (e.inliers + 0.5) / (e.offered + 1), 0};
}

py::tuple stepped_surfaces(const Batch& batch, const ExpectationArrays& arrays, const Doubles& steps,
                           const Doubles& viewpoints, bool is_stretched) {
  const std::vector<Surface> surfaces = read_surfaces(batch);
  const Size count = surfaces.size(), eyes = checked(viewpoints, {ANY, 3});
  const std::vector<Expectation> all = read_expectations(arrays, count);
  checked(steps, {count, 9});
  Doubles centers({count, Size(3)}), to_sphere({count, Size(3), Size(3)}), noise({count, Size(3), Size(3)});
  Doubles facing({count, Size(3)}), shares(count);
  for (Size k = 0; k < count; ++k) {
    const Surface& s = surfaces[k];
    const Vec way = eyes ? s.to_sphere * (Vec::at(viewpoints.data() + 3 * (k % eyes)) - s.center) : Vec{};
    const Vec ray = way * (1 / std::sqrt(way.dot(way) + 1e-300));
    const Surface next =
        maximised(s, all[k], Step::at(steps.data() + 9 * k), likeliest_noise(s, all[k], ray, is_stretched));
    next.center.store(centers.mutable_data() + 3 * k);
    next.to_sphere.store(to_sphere.mutable_data() + 9 * k);
    next.noise.store(noise.mutable_data() + 9 * k);
    next.facing.store(facing.mutable_data() + 3 * k);
    shares.mutable_data()[k] = next.share;
  }
  return py::make_tuple(centers, to_sphere, noise, facing, shares);
}

// ---- The sums by which a fit is judged ----

py::tuple surface_axes(const Doubles& to_sphere) {
  const Size count = checked(to_sphere, {ANY, 3, 3});
  Doubles semi_axes({count, Size(3)}), axes({count, Size(3), Size(3)});
  for (Size k = 0; k < count; ++k) {
    const Eigen<3> quadric(Matrix<3>::at(to_sphere.data() + 9 * k).t().outer());
    for (int i = 0; i < 3; ++i)
      semi_axes.mutable_data()[3 * k + i] = 1 / std::sqrt(greater(quadric.values(i), 1e-15 * quadric.values(2)));
    quadric.vectors.store(axes.mutable_data() + 9 * k);
  }
  return py::make_tuple(semi_axes, axes);
}

py::tuple costs_and_wraps(const ExpectationArrays& arrays) {
  const std::vector<Expectation> all = read_expectations(arrays);
  Doubles costs(all.size()), wraps(all.size());
  for (size_t k = 0; k < all.size(); ++k) {
    const Matrix<9> root = cholesky(ridged(all[k].information()) * 0.25 + Matrix<9>::diagonal(1));  // half a radius
    double cost = 0;
    for (int i = 0; i < 9; ++i) cost += std::log(root(i, i));
    const Step means = all[k].mean_terms();
    const Eigen<3> scatter(symmetric(means.block<6>(STRETCH)) - means.block<3>(0).outer());
    costs.mutable_data()[k] = cost;
    wraps.mutable_data()[k] = std::sqrt(greater(scatter.values(0), 0.0));
  }
  return py::make_tuple(costs, wraps);
}

struct Contacts {
  using Arrays = std::tuple<Doubles, Doubles, Doubles, Doubles>;
  Size size;
  const double *normals, *residuals, *variances, *weights;

  explicit Contacts(const Arrays& arrays) {
    const auto& [n, r, v, w] = arrays;
    size = checked(r, {ANY});
    checked(n, {3, size}), checked(v, {size}), checked(w, {size});
    normals = n.data(), residuals = r.data(), variances = v.data(), weights = w.data();
  }
  Vec normal(Size i) const { return {normals[i], normals[size + i], normals[2 * size + i]}; }
};

// Cells of equal area on the sphere, in so many bands of twice as many sectors, with the sums of their points.
class Chart {
 public:
  struct Cell { double weight, scale, score, square; };
  const int bands;
  std::vector<Cell> cells;

  explicit Chart(int count) : bands(count), cells(2 * count * count) {}

  // The azimuth is in half turns.
  void add(double height, double azimuth, double weight, double scale, double score) {
    const auto place = [](double value, int count) {
      return int(lesser(greater((value + 1) / 2 * count, 0.0), count - 1.0));
    };
    Cell& cell = cells[place(height, bands) * 2 * bands + place(azimuth, 2 * bands)];
    cell = {cell.weight + weight, cell.scale + scale, cell.score + score, cell.square + score * score};
    own_ += score * score;
    own_fourth_ += score * score * score * score;
    own_scale_ += scale * scale;
  }

  Vec middle(int cell) const {
    const double z = (2 * (cell / (2 * bands)) + 1.0) / bands - 1, level = std::sqrt(1 - z * z);
    const double azimuth = (cell % (2 * bands) + 0.5) * M_PI / bands - M_PI;
    return {level * std::cos(azimuth), level * std::sin(azimuth), z};
  }

  // Of the error that a cell's points share. Products of their residuals average zero if they err independently.
  double shared_variance() const {
    double shared = -own_, fourth = -own_fourth_, scale = -own_scale_;
    for (const Cell& cell : cells) {
      shared += cell.score * cell.score;
      fourth += cell.square * cell.square;
      scale += cell.scale * cell.scale;
    }
    const double luck = 2.5 * std::sqrt(2 * greater(fourth, 0.0));
    return shared > luck ? (shared - luck * luck / shared) / greater(scale, 1e-9) : 0;
  }
  double correlation() const { return lesser(shared_variance() * own_scale_ / greater(own_, 1e-9), 1.0); }

 private:
  double own_ = 0, own_fourth_ = 0, own_scale_ = 0;
};

py::tuple surface_errors(const Batch& batch, const Contacts::Arrays& arrays, const Doubles& mean_normal,
                         double inliers) {
  const Surface s = read_surface(batch);
  const Contacts all(arrays);
  if (!(inliers > 0 && inliers <= all.size + 1)) throw std::invalid_argument("the number of inliers is out of range");
  // The rim of a one-sided view runs along the cells' edges. A wide cell has five points or more.
  const Mat pole = axes_around(vec(read<3, 1>(mean_normal))), gradient = s.to_sphere.transposed();
  Chart wide(std::clamp(2 * int(std::nearbyint(std::sqrt(inliers / 40))), 2, 8));
  Chart narrow(greater(int(std::ceil(std::sqrt(inliers / 3))), 1));
  double squares = 0, distances = 0;
  for (Size i = 0; i < all.size; ++i) {
    const double weight = all.weights[i], residual = all.residuals[i], scale = weight / std::sqrt(all.variances[i]);
    if (weight == 0) continue;
    const Vec u = pole * all.normal(i), slope = gradient * all.normal(i);  // its length is radii per unit
    const double azimuth = std::atan2(u.y, u.x) / M_PI;
    for (Chart* chart : {&wide, &narrow}) chart->add(u.z, azimuth, weight, scale, scale * residual);
    squares += weight * residual * residual;
    distances += weight * residual * residual / (slope.dot(slope) + 1e-300);
  }
  double area = 0, covered = 0, crowding = -inliers;
  for (size_t k = 0; k < wide.cells.size(); ++k) {
    const double count = wide.cells[k].weight, own = (gradient * (pole.transposed() * wide.middle(int(k)))).length();
    area += own;
    covered += count >= greater(0.6, 0.02 * inliers / (wide.bands * wide.bands)) ? own : 0;
    crowding += count * count;
  }
  const double evenness = inliers * inliers / (wide.cells.size() * greater(crowding, 1e-9));
  const double noise = std::sqrt(greater(Eigen<3>(square(s.noise)).values(2), 0.0));
  return py::make_tuple(std::sqrt(distances / inliers), covered / area, evenness, noise,
                        std::sqrt(wide.shared_variance()), narrow.correlation(), squares / inliers);
}

py::tuple surface_sandwich(const Contacts::Arrays& arrays) {
  const Contacts all(arrays);
  const auto surprise = [&](Size i) { return all.residuals[i] * all.residuals[i] * all.weights[i] / all.variances[i]; };
  const auto doubt = [&](Size i) { return (1 - all.weights[i]) * surprise(i); };  // lost, for it may be an outlier
  Matrix<9> curvature, scores;
  run([&] {
    double doubts = 0, weights = 1e-9;
    for (Size i = 0; i < all.size; ++i) {
      doubts += doubt(i);
      weights += all.weights[i];
    }
    const double known = greater(1 - doubts / weights, 0.0);
    // Both are half observed and half expected: a few points at the rim would make the observed ones erratic.
    for (Size i = 0; i < all.size; ++i) {
      const Step terms = step_terms(all.normal(i));
      add_outer(curvature, terms, 0.5 * ((1 + known) * all.weights[i] - doubt(i)) / all.variances[i]);
      add_outer(scores, terms, 0.5 * (surprise(i) + 1) * all.weights[i] / all.variances[i]);
    }
  });
  const Matrix<9> vague = Matrix<9>::diagonal(1);  // what the points leave open is uncertain by one radius
  return py::make_tuple(array_of(ridged(mirrored(curvature)) + vague),
                        array_of(cholesky(ridged(mirrored(scores)) + vague)));
}

double surface_closing(const Batch& batch, const Doubles& points) {
  const Surface s = read_surface(batch);
  const Mat pole = axes_around(s.facing);
  Matrix<8> sums = Matrix<8>::diagonal(1e-9);
  run([&, in = points.data(), size = checked(points, {ANY, 3})] {
    for (Size i = 0; i < size; ++i) {
      const auto [x, y, z] = pole * (s.to_sphere * (Vec::at(in + 3 * i) - s.center));
      const double height = std::sqrt(greater(1 - x * x - y * y, 0.0));
      add_outer(sums, Column<8>{{{1}, {x}, {y}, {x * x}, {x * y}, {y * y}, {height}, {z}}}, 1);
    }
  });
  const Matrix<8> lower = cholesky(sums);
  return lower(7, 6) / lower(7, 7);
}

// ---- What settles a fit ----

constexpr int SIDES = 16;

py::object outline_sides(const Doubles& points, const Doubles& viewpoint) {
  const Size size = checked(points, {ANY, 3});
  const Vec eye = vec(read<3, 1>(viewpoint));
  Vec middle{};
  for (Size i = 0; i < size; ++i) middle = middle + (Vec::at(points.data() + 3 * i) - eye) * (1.0 / size);
  const Mat axes = axes_around(middle);
  double across[SIDES], up[SIDES], slopes[SIDES], outermost[SIDES] = {};
  for (int k = 0; k < SIDES; ++k) {
    across[k] = std::cos(k * 2 * M_PI / SIDES);
    up[k] = std::sin(k * 2 * M_PI / SIDES);
    slopes[k] = -INFINITY;
  }
  bool is_ahead = size > 0;
  run([&, in = points.data()] {
    for (Size i = 0; i < size; ++i) {
      const Vec local = axes * (Vec::at(in + 3 * i) - eye), image = local * (1 / local.z);
      is_ahead &= local.z > 0.5 * local.length();
#pragma omp simd
      for (int k = 0; k < SIDES; ++k) {
        const double reach = image.x * across[k] + image.y * up[k];
        outermost[k] = reach > slopes[k] ? double(i) : outermost[k];
        slopes[k] = greater(reach, slopes[k]);
      }
    }
  });
  if (!is_ahead) return py::none();
  double widest = 0;
  for (int k = 0; k < SIDES / 2; ++k) widest = greater(widest, (slopes[k] + slopes[k + SIDES / 2]) / 2);
  const double shortfall = 0.9 * widest * std::pow(size, -2 / 3.0);  // of the outermost of so many
  Matrix<SIDES, 3> normals, edges;
  for (int k = 0; k < SIDES; ++k) {
    (axes.transposed() * Vec{across[k], up[k], -slopes[k] - shortfall}.unit()).store(normals.rows[k]);
    Vec::at(points.data() + 3 * Size(outermost[k])).store(edges.rows[k]);
  }
  return py::make_tuple(array_of(normals), array_of(edges), array_of(column(eye + middle)), widest * middle.length());
}

// Kalman's update, side by side, which also holds where a prior leaves no variance.
py::tuple outlined_step(const Batch& batch, const Doubles& mean, const Doubles& spread, const Doubles& viewpoint,
                        const Doubles& normals, const Mask& covered, double deviation, double wariness) {
  const Surface s = read_surface(batch);
  Step step = read<9, 1>(mean);
  Matrix<9> covariance = read<9>(spread);
  const Matrix<3, SIDES> sides = read<SIDES, 3>(normals).t(), images = solve(square(s.to_sphere).t(), sides);
  const Vec way = vec(read<3, 1>(viewpoint)) - s.center;
  checked(covered, {SIDES});
  Column<SIDES> gaps;
  for (int k = 0; k < SIDES; ++k) {
    const Vec image = vec(images.block<3>(0, k));
    const double gap = gaps(k) = vec(sides.block<3>(0, k)).dot(way) / image.length() - 1;
    if (covered.data()[k] && gap < 0) continue;
    const double beyond = lesser(gap, 0.0) / wariness, error = deviation * (1 + beyond * beyond);
    const Step terms = step_terms(image.unit()), shared = covariance * terms;
    const Step gain = shared * (1 / (terms.dot(shared) + error * error));
    step = step + gain * (gap - terms.dot(step));
    covariance = covariance - gain * shared.t();
  }
  return py::make_tuple(array_of(step), array_of(covariance), array_of(gaps));
}

py::tuple rounded_step(const Batch& batch, const Doubles& mean, const Doubles& spread, double independent,
                       double most_trust) {
  constexpr double SPREADS[] = {0, 0.07, 0.3};  // of the shape, in radii: a ball, a fruit, anything else; all as likely
  constexpr double MOST_INDEPENDENT = 40;       // points' worth of evidence about the depth
  constexpr double FAR_FROM_ROUND = 2.5;        // axis ratio
  constexpr double A = M_SQRT1_2, B = 0.408248290463863;  // the five orthonormal ways to differ from a sphere
  constexpr Matrix<5, 6> ASPHERICITY{{{A, -A}, {B, B, -2 * B}, {0, 0, 0, 1}, {0, 0, 0, 0, 1}, {0, 0, 0, 0, 0, 1}}};
  const Surface s = read_surface(batch);
  const Step step = read<9, 1>(mean);
  const Matrix<9> covariance = read<9>(spread);
  const Matrix<3> to_sphere = square(s.to_sphere), quadric = to_sphere.t().outer();
  const double side = lesser(2 * s.facing.length() / ONE_SIDED, 1.0), hidden = side * side;
  const Column<3> curvatures = Eigen<3>(quadric).values;
  if (curvatures(2) > FAR_FROM_ROUND * FAR_FROM_ROUND * curvatures(0) || hidden < 0.01)
    return py::make_tuple(mean, spread);

  const double scale = 3 / quadric.trace();
  const Column<6> now = coefficients(quadric) * scale;
  Matrix<9, 5> slopes;
  for (int k = 0; k < 6; ++k) {
    const Column<6> change = coefficients(to_sphere.t() * unit_stretch(k) * to_sphere) * scale;
    (ASPHERICITY * (change - now * (change.dot(TRACE) / 3))).store(slopes.rows[STRETCH + k]);
  }
  const Eigen<5> ways(slopes.t() * covariance * slopes);
  const double least = 1e-12 * std::fabs(ways.values(4)) + 1e-30;
  const auto variances = Column<5>::of([&](int i, int) { return greater(ways.values(i), least); });
  const Column<5> deviations = ways.vectors.t() * (slopes.t() * step - ASPHERICITY * now * 0.5);

  double surprises[3] = {};
  for (int kind = 0; kind < 3; ++kind)
    for (int i = 0; i < 5; ++i) {
      // A range error that depends on the incidence mimics the least known deformation, and leaves no residual.
      const double total =
          variances(i) * (i < 4 ? 1 : 1 + independent / MOST_INDEPENDENT) + SPREADS[kind] * SPREADS[kind];
      surprises[kind] += std::log(total) + deviations(i) * deviations(i) / total;
    }
  const double best = *std::min_element(surprises, surprises + 3);
  const auto odds = Column<3>::of([&](int kind, int) { return std::exp((best - surprises[kind]) / 2); });

  Step shift, doubt;
  Matrix<9> learnt;
  for (int i = 0; i < 5; ++i) {
    const Step gain = covariance * (slopes * ways.vectors.block<5>(0, i)) * (1 / variances(i));
    const auto pulls =
        Column<3>::of([&](int kind, int) { return variances(i) / (variances(i) + SPREADS[kind] * SPREADS[kind]); });
    const double share = hidden * odds.dot(pulls) / (odds(0) + odds(1) + odds(2)),
                 trust = lesser(most_trust * share, 1.0);
    shift = shift + gain * (share * deviations(i));
    doubt = doubt + gain * (std::sqrt(trust * (1 - trust)) * deviations(i));
    learnt = learnt + gain.outer() * (trust * variances(i));
  }
  return py::make_tuple(array_of(step - shift), array_of(covariance - learnt + doubt.outer()));
}

py::tuple stepped_shape(const Batch& batch, const Doubles& mean, const Doubles& spread) {
  const Surface s = read_surface(batch);
  const Step step = read<9, 1>(mean);
  const Matrix<3> identity = Matrix<3>::diagonal(1), from_sphere = solve(square(s.to_sphere), identity);
  const Matrix<3> map = from_sphere * (identity + symmetric(step.block<6>(STRETCH)));
  const Eigen<3> shape(map.outer() * -1.0);  // the longest first
  const auto semi_axes =
      Column<3>::of([&](int i, int) { return std::sqrt(-lesser(shape.values(i), 1e-15 * shape.values(0))); });
  const Matrix<3> local = shape.vectors.t() * map;

  // A stretch E changes S^2 by 2 A E A^T, which in the frame of the axes is (s_i + s_j) times the change of S.
  auto slopes = Matrix<9>::of([&](int i, int j) { return i < 3 && j < 3 ? from_sphere(i, j) : 0.0; });
  for (int k = 0; k < 6; ++k) {
    const Matrix<3> squared = local * unit_stretch(k) * local.t();
    const auto own = Matrix<3>::of([&](int i, int j) { return 2 * squared(i, j) / (semi_axes(i) + semi_axes(j)); });
    const Matrix<3> change = shape.vectors * own * shape.vectors.t();
    for (int i = 0, row = STRETCH; i < 3; ++i)
      for (int j = i; j < 3; ++j) slopes(row++, STRETCH + k) = change(i, j);
  }
  const Matrix<9> covariance = slopes * read<9>(spread) * slopes.t();
  return py::make_tuple(array_of(column(s.center) + from_sphere * step.block<3>(0)), array_of(semi_axes),
                        array_of(shape.vectors), array_of((covariance + covariance.t()) * 0.5));
}

double weighted_median(std::vector<std::pair<double, double>> values_and_weights) {
  double rest = 0;
  for (const auto& each : values_and_weights) rest += each.second / 2;
  auto first = values_and_weights.begin(), last = values_and_weights.end();
  while (last - first > 1) {
    const auto middle = first + (last - first) / 2;
    std::nth_element(first, middle, last, [](const auto& a, const auto& b) { return a.first < b.first; });
    double below = 0;
    for (auto each = first; each < middle; ++each) below += each->second;
    (below < rest ? first : last) = middle;
    rest -= below < rest ? below : 0;
  }
  return first < last ? first->first : 0;
}

py::tuple ranged_sums(const Batch& batch, const Doubles& points, const Doubles& weights, const Doubles& viewpoint) {
  constexpr double GRAZING = 0.2;  // cosine; a ray's direction is taken to be as uncertain as its range is here
  constexpr double WIDEST = 5;     // standard deviations, at which a point's weight has fallen to 0
  const Surface s = read_surface(batch);
  const Size size = checked(points, {ANY, 3});
  const Vec eye = vec(read<3, 1>(viewpoint));
  checked(weights, {size});
  struct Hit { Vec place, normal; double cosine, miss, error; };
  Matrix<9> stiffness;
  Step pull;
  run([&, in = points.data(), weight = weights.data()] {
    std::vector<Hit> hits;
    std::vector<std::pair<double, double>> errors;
    for (Size i = 0; i < size; ++i) {
      const Vec place = s.to_sphere * (Vec::at(in + 3 * i) - s.center),
                ray = (s.to_sphere * (Vec::at(in + 3 * i) - eye)).unit();
      const Vec passing = place - ray * place.dot(ray);
      const double cosine = std::sqrt(greater(1 - passing.dot(passing), 0.0)), error = place.dot(ray) + cosine;
      hits.push_back(
          {place, (passing - ray * cosine).unit(), cosine, greater(passing.length() - 1, 0.0) / GRAZING, error});
      errors.emplace_back(lesser(std::fabs(error), 1e300), weight[i]);  // no NaN reaches the selection
    }
    const double deviation = 1.48 * weighted_median(std::move(errors)) + 1e-9, variance = deviation * deviation;
    for (const Hit& hit : hits) {
      const double root =
          greater(1 - (hit.error * hit.error + hit.miss * hit.miss) / (WIDEST * WIDEST * variance), 0.0);
      const double precision = root * root / ((hit.cosine * hit.cosine + GRAZING * GRAZING) * variance);
      const Step terms = step_terms(hit.normal);
      add_outer(stiffness, terms, precision);
      pull = pull + terms * (precision * (hit.normal.dot(hit.place) - 1));
    }
  });
  return py::make_tuple(array_of(mirrored(stiffness) + Matrix<9>::diagonal(1)), array_of(pull));
}

// ---- Seeds ----

// Each lane keeps its point's least squared distances in order. The least of all is the point's own, zero.
Array<float> spacings(const Array<float>& points) {
  constexpr int KEPT = 7, WIDTH = 16;
  const Size n = checked(points, {ANY, 3});
  Array<float> squares(n);
  run([&, in = points.data(), out = squares.mutable_data()] {
    for (Size start = 0; start < n; start += WIDTH) {
      float p[3][WIDTH], least[KEPT][WIDTH];
      for (int i = 0; i < WIDTH; ++i) {
        for (int axis = 0; axis < 3; ++axis) p[axis][i] = in[3 * lesser(start + i, n - 1) + axis];
        for (auto& rank : least) rank[i] = INFINITY;
      }
      for (const float* q = in; q < in + 3 * n; q += 3)
#pragma omp simd
        for (int i = 0; i < WIDTH; ++i) {
          const float dx = p[0][i] - q[0], dy = p[1][i] - q[1], dz = p[2][i] - q[2];
          float square = dx * dx + dy * dy + dz * dz;
#pragma GCC unroll 7
          for (int rank = 0; rank < KEPT; ++rank) {
            const float held = least[rank][i];
            least[rank][i] = lesser(held, square), square = greater(held, square);
          }
        }
      std::copy_n(least[KEPT - 1], lesser<Size>(WIDTH, n - start), out + start);
    }
  });
  return squares;
}

}  // namespace

void add_surface_kernels(py::module_& module) {
  module.def("surface_moments", &surface_moments);
  module.def("surface_contacts", &surface_contacts);
  module.def("surface_steps", &surface_steps);
  module.def("stepped_surfaces", &stepped_surfaces);
  module.def("surface_axes", &surface_axes);
  module.def("costs_and_wraps", &costs_and_wraps);
  module.def("surface_errors", &surface_errors);
  module.def("surface_sandwich", &surface_sandwich);
  module.def("surface_closing", &surface_closing);
  module.def("outline_sides", &outline_sides);
  module.def("outlined_step", &outlined_step);
  module.def("rounded_step", &rounded_step);
  module.def("stepped_shape", &stepped_shape);
  module.def("ranged_sums", &ranged_sums);
  module.def("spacings", &spacings);
}
