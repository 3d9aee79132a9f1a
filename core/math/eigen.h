// Principal axes, and planes through points.
#pragma once
#include "math/vectors.h"

struct Eigen {
  Vec values;
  Mat axes;
};  // descending; the axes are the rows of a rotation

// Jacobi's method.
inline Eigen eigen(const Mat& symmetric) {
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

struct Plane {
  Vec center, normal;
  double thickness, width;  // variances: along the normal, and roughly along the narrower side

  // The cofactors' leading eigenvector is the covariance's last.
  explicit Plane(const Moments& moments) : center(moments.mean()) {
    const Mat covariance = moments.covariance(), c = covariance.cofactors();
    normal = (c * (c * (c.a.x > c.b.y && c.a.x > c.c.z ? c.a : c.b.y > c.c.z ? c.b : c.c).unit())).unit();
    thickness = normal.dot(covariance * normal), width = c.trace() / covariance.trace();
  }
  double height(Vec place) const { return normal.dot(place - center); }
};
