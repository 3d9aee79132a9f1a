// The E-step of the surface model, which fitting/surface.py explains.
#include "common.h"

namespace {

// The model in the space where the ellipsoid is the unit sphere.
struct Surface {
  Mat to_sphere, noise;
  Vec center, facing;
  double odds;  // of the surface against the background, with the constant factors of both densities
};

struct Contact {
  Vec normal;
  double distance, variance;  // from the tangent plane, along its normal
};

inline Contact contact(const Surface& s, Vec q, Vec direction) {
  const Vec normal = direction * (1 / std::sqrt(direction.dot(direction) + 1e-300));
  return {normal, normal.dot(q) - 1, normal.dot(s.noise * normal) + 1e-30};
}

constexpr int BLOCK = 128;
struct Block {
  double x[BLOCK], y[BLOCK], z[BLOCK], residual[BLOCK], variance[BLOCK], odds[BLOCK];
};

// Writes each point's normal, residual, variance and odds. Rows past `count` get odds of zero.
void expect(const Surface s, const double* points, Size count, Block& out) {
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
}

Surface surface_at(Size k, const Doubles& centers, const Doubles& to_sphere, const Doubles& noise,
                   const Doubles& facing, const Doubles& odds) {
  return {Mat::at(to_sphere.data() + 9 * k), Mat::at(noise.data() + 9 * k), Vec::at(centers.data() + 3 * k),
          Vec::at(facing.data() + 3 * k), odds.data()[k]};
}

Size checked_surfaces(const Doubles& centers, const Doubles& to_sphere, const Doubles& noise, const Doubles& facing,
                      const Doubles& odds) {
  const Size k = checked(centers, {ANY, 3});
  checked(to_sphere, {k, 3, 3}), checked(noise, {k, 3, 3}), checked(facing, {k, 3}), checked(odds, {k});
  return k;
}

constexpr int TERMS = 12, LANES = 8;

// Adds the products of the weighted terms, lane by lane, and the block's log-likelihood and missing information.
void accumulate(const Block& in, double (&sums)[TERMS][TERMS][LANES], double& likelihood_sum, double& missing_sum) {
  double terms[TERMS][BLOCK], likelihood = 0, missing = 0;
#pragma omp simd reduction(+ : likelihood, missing)
  for (int i = 0; i < BLOCK; ++i) {
    const double background = 1 / (1 + in.odds[i]), root = std::sqrt(in.odds[i] * background / in.variance[i]);
    const double x = in.x[i], y = in.y[i], z = in.z[i], r = in.residual[i], two = std::sqrt(2.0) * root;
    terms[0][i] = root * x, terms[1][i] = root * y, terms[2][i] = root * z;
    terms[3][i] = root * x * x, terms[4][i] = root * y * y, terms[5][i] = root * z * z;
    terms[6][i] = two * x * y, terms[7][i] = two * x * z, terms[8][i] = two * y * z;
    terms[9][i] = root * r, terms[10][i] = root * r * r, terms[11][i] = root * in.variance[i];
    likelihood += logarithm(float(lesser(1 + in.odds[i], 1e30)));
    missing += background * terms[9][i] * terms[9][i];
  }
  likelihood_sum += likelihood, missing_sum += missing;
  for (int a = 0; a < TERMS; a += 4)
    for (int b = a; b < TERMS; b += 4) {
      double tile[4][4][LANES] = {};  // sixteen sums stay in registers
      for (int start = 0; start < BLOCK; start += LANES)
#pragma omp simd
        for (int i = 0; i < LANES; ++i)
#pragma GCC unroll 16
          for (int t = 0; t < 16; ++t)
            tile[t / 4][t % 4][i] += terms[a + t / 4][start + i] * terms[b + t % 4][start + i];
      for (int t = 0; t < 16; ++t)
        for (int i = 0; i < LANES; ++i) sums[a + t / 4][b + t % 4][i] += tile[t / 4][t % 4][i];
    }
}

py::tuple surface_moments(const Doubles& points, const Doubles& centers, const Doubles& to_sphere,
                          const Doubles& noise, const Doubles& facing, const Doubles& odds) {
  const Size n = checked(points, {ANY, 3}), surfaces = checked_surfaces(centers, to_sphere, noise, facing, odds);
  Doubles moments({surfaces, Size(TERMS), Size(TERMS)}), likelihoods(surfaces), missing(surfaces);
  run([&, gram = moments.mutable_data(), likelihood = likelihoods.mutable_data(), lost = missing.mutable_data()] {
    for (Size k = 0; k < surfaces; ++k) {
      const Surface surface = surface_at(k, centers, to_sphere, noise, facing, odds);
      double sums[TERMS][TERMS][LANES] = {};
      Block block;
      likelihood[k] = lost[k] = 0;
      for (Size start = 0; start < n; start += BLOCK) {
        expect(surface, points.data() + 3 * start, lesser<Size>(BLOCK, n - start), block);
        accumulate(block, sums, likelihood[k], lost[k]);
      }
      for (int a = 0; a < TERMS; ++a)
        for (int b = a; b < TERMS; ++b) {
          double sum = 0;
          for (double lane : sums[a][b]) sum += lane;
          gram[(k * TERMS + a) * TERMS + b] = gram[(k * TERMS + b) * TERMS + a] = sum;
        }
    }
  });
  return py::make_tuple(moments, likelihoods, missing);
}

Doubles surface_contacts(const Doubles& points, const Doubles& centers, const Doubles& to_sphere,
                         const Doubles& noise, const Doubles& facing, const Doubles& odds) {
  const Size n = checked(points, {ANY, 3});
  checked_surfaces(centers, to_sphere, noise, facing, odds), checked(odds, {1});
  Doubles contacts({Size(6), n});
  run([&, out = contacts.mutable_data()] {
    Block block;
    const double* const rows[] = {block.x, block.y, block.z, block.residual, block.variance, block.odds};
    for (Size start = 0; start < n; start += BLOCK) {
      const Size count = lesser<Size>(BLOCK, n - start);
      expect(surface_at(0, centers, to_sphere, noise, facing, odds), points.data() + 3 * start, count, block);
      for (int row = 0; row < 6; ++row) std::copy_n(rows[row], count, out + row * n + start);
    }
  });
  return contacts;
}

}  // namespace

void add_surface_kernels(py::module_& module) {
  module.def("surface_moments", &surface_moments);
  module.def("surface_contacts", &surface_contacts);
}
