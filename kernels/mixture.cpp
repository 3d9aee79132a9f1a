// The E-step of the sphere mixture. The N x M posterior is summed block by block and never stored.
#include <numeric>

#include "common.h"

namespace {

constexpr int LANES = 16, SUMS = 11;

// Per point, the sums over the near components y of g, g y, the upper triangle of g y y^T, and g |x - mean|^2.
void sum_components(const float (&x)[3][LANES], const float* const (&mean)[3], const float* const (&unit)[3],
                    const int32_t* near, Size count, float exponent, float (&result)[SUMS][LANES]) {
  float sums[SUMS][LANES] = {};
  for (Size j = 0; j < count; ++j) {
    const int32_t m = near[j];
    const float mx = mean[0][m], my = mean[1][m], mz = mean[2][m], a = unit[0][m], b = unit[1][m], c = unit[2][m];
#pragma omp simd
    for (int i = 0; i < LANES; ++i) {
      const float dx = x[0][i] - mx, dy = x[1][i] - my, dz = x[2][i] - mz, square = dx * dx + dy * dy + dz * dz;
      const float g = decay(exponent * square), ga = g * a, gb = g * b, gc = g * c;
      sums[0][i] += g, sums[1][i] += ga, sums[2][i] += gb, sums[3][i] += gc;
      sums[4][i] += ga * a, sums[5][i] += ga * b, sums[6][i] += ga * c;
      sums[7][i] += gb * b, sums[8][i] += gb * c, sums[9][i] += gc * c, sums[10][i] += g * square;
    }
  }
  std::memcpy(result, sums, sizeof sums);
}

// Lists the components within reach of a block's bounding box.
Size find_near(const float (&x)[3][LANES], const float* const (&mean)[3], Size m, float reach, int32_t* near) {
  float low[3], high[3];
  for (int k = 0; k < 3; ++k)
    low[k] = *std::min_element(x[k], x[k] + LANES), high[k] = *std::max_element(x[k], x[k] + LANES);
  const auto gap = [&](int k, Size j) { return greater(greater(low[k] - mean[k][j], mean[k][j] - high[k]), 0.0f); };
#pragma omp simd
  for (Size j = 0; j < m; ++j)
    near[j] = gap(0, j) * gap(0, j) + gap(1, j) * gap(1, j) + gap(2, j) * gap(2, j) <= reach * reach;
  Size count = 0;
  for (Size j = 0; j < m; ++j) {
    const int32_t hit = near[j];
    near[count] = int32_t(j), count += hit;
  }
  return count;
}

py::tuple mixture_moments(const Doubles& points, const Array<float>& units, const Array<float>& means, double variance,
                          double outlier_term, double reach) {
  const Size n = checked(points, {ANY, 3});
  checked(units, {3, ANY}), checked(means, {3, units.shape(1)});
  const Size m = units.shape(1);
  Doubles unit_unit({4, 4}), point_unit({3, 4});
  double squares = 0, logs = 0;
  run([&, in = points.data(), yy = unit_unit.mutable_data(), xy = point_unit.mutable_data()] {
    const float* const unit[3] = {units.data(), units.data() + m, units.data() + 2 * m};
    const float* const mean[3] = {means.data(), means.data() + m, means.data() + 2 * m};
    std::vector<int32_t> near(m);
    double total[SUMS][LANES] = {}, cross[3][4][LANES] = {}, log_sums[LANES] = {};
    for (Size start = 0; start < n; start += LANES) {
      float x[3][LANES], sums[SUMS][LANES];
      for (int i = 0; i < LANES; ++i)
        for (int k = 0; k < 3; ++k) x[k][i] = float(in[3 * lesser(start + i, n - 1) + k]);
      const Size count = find_near(x, mean, m, float(reach), near.data());
      sum_components(x, mean, unit, near.data(), count, float(-0.5 / variance), sums);
      double scale[LANES];
      for (int i = 0; i < LANES; ++i) scale[i] = (start + i < n) / (sums[0][i] + outlier_term);
      for (int i = 0; i < LANES; ++i)
        log_sums[i] += (start + i < n) * logarithm(greater(float(sums[0][i] + outlier_term), 1e-37f));
      for (int s = 0; s < SUMS; ++s)
        for (int i = 0; i < LANES; ++i) total[s][i] += scale[i] * sums[s][i];
      for (int k = 0; k < 3; ++k)
        for (int s = 0; s < 4; ++s)
          for (int i = 0; i < LANES; ++i) cross[k][s][i] += scale[i] * sums[s][i] * x[k][i];
    }
    const auto sum = [](const double (&lanes)[LANES]) { return std::accumulate(lanes, lanes + LANES, 0.0); };
    for (int a = 0, s = 0; a < 4; ++a) {
      for (int b = a; b < 4; ++b) yy[4 * a + b] = yy[4 * b + a] = sum(total[s++]);
      for (int k = 0; k < 3; ++k) xy[4 * k + a] = sum(cross[k][a]);
    }
    squares = sum(total[10]), logs = sum(log_sums);
  });
  return py::make_tuple(unit_unit, point_unit, squares, logs);
}

}  // namespace

void add_mixture_kernels(py::module_& module) { module.def("mixture_moments", &mixture_moments); }
