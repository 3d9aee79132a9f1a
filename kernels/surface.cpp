// The E-step of the surface model, which fitting/surface.py explains.
#include "common.h"

namespace {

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

std::vector<Surface> read_surfaces(const Batch& batch, const Observations& all) {
  const auto& [centers, to_sphere, noise, facing, shares] = batch;
  const Size count = checked(centers, {ANY, 3});
  checked(to_sphere, {count, 3, 3}), checked(noise, {count, 3, 3}), checked(facing, {count, 3}),
      checked(shares, {count});
  std::vector<Surface> surfaces;
  for (Size k = 0; k < count; ++k) {
    const Mat map = Mat::at(to_sphere.data() + 9 * k);
    const double share = shares.data()[k], density = std::fabs(map.determinant()) / (4 * M_PI * std::sqrt(2 * M_PI));
    surfaces.push_back({map, Mat::at(noise.data() + 9 * k), Vec::at(centers.data() + 3 * k),
                        Vec::at(facing.data() + 3 * k), share,
                        share / (1 - share) * density * all.volumes[k % all.sets]});
  }
  return surfaces;
}

constexpr int TERMS = 12, LANES = 4;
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
  module.def("spacings", &spacings);
}
