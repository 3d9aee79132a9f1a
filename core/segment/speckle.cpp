#include "segment/speckle.h"

#include "math/eigen.h"

namespace {

// That of the next ray along a column (axis 0) or a row; 0 if it has no return.
float range_beside(const View& view, const Sensor& sensor, Ray ray, int axis, int side) {
  const int32_t reach = sensor.reaches[axis * sensor.height + ray.row - sensor.top] - 2;
  for (int step = 1; step <= greater(reach, 1); ++step) {
    const Size pixel = sensor.pixel(ray.row + !axis * side * step, ray.column + axis * side * step);
    const int32_t row = pixel < 0 ? NONE : sensor.returns[pixel];
    if (row != NONE) return row < 0 ? 0 : (view[row] - sensor.eye).length();
  }
  return 0;
}

}  // namespace

bool lies_in_patch(const View& view, const Cell& cell) {
  constexpr int MANY = 4;
  if (cell.count >= MANY || view.sensors.empty()) return true;
  for (const Sensor& sensor : view.sensors) {
    const Ray ray = sensor.rays_to(in_all_lanes<Floats>(view[cell.first]))[0];
    if (sensor.pixel(ray.row, ray.column) < 0) continue;
    const float slack = view.settings.cluster_gap * view.growth_at(ray.range) / 2 + view.noise_at(ray.range) / 8;
    for (const int axis : {0, 1}) {
      const float before = range_beside(view, sensor, ray, axis, -1), after = range_beside(view, sensor, ray, axis, 1);
      // On a plane, 1 / range is linear in the angle.
      if (before * after > 0 && std::fabs(2 * before * after / (before + after) - ray.range) < slack / 2) return true;
    }
  }
  return false;
}

bool are_airborne(const View& view, const Cells& cells, const std::vector<int32_t>& speckle) {
  constexpr Size ASKED = 64, NEIGHBOURS = 6;
  constexpr float CHANCE = 0.72f;       // mean square of the nearest neighbour's distance over the next's; rain has 0.6
  constexpr float FLAT = 0.05f;         // variance across a neighbourhood, over that along its width
  constexpr Size MOST_AT_FIRST = 1000;  // for more, it takes a second frame to show that they were no thicket
  const Size size = speckle.size();
  if (view.images.empty() || size < ASKED || (size > MOST_AT_FIRST && view.recent.empty())) return false;
  const auto asked = [&](Size i) { return cells[speckle[spread_row(i, ASKED, size)]].mean; };
  float evenness = 0;
  Size flat = 0, again = 0;
  std::vector<std::pair<float, int32_t>> near(size);
  for (Size i = 0; i < ASKED; ++i) {
    const Point place = asked(i);
    for (Size k = 0; k < size; ++k) {
      const Point gap = cells[speckle[k]].mean - place;
      near[k] = {gap.dot(gap), speckle[k]};
    }
    std::partial_sort(near.begin(), near.begin() + NEIGHBOURS + 1, near.end());
    evenness += near[1].first / (near[2].first + 1e-30f) / ASKED;
    Moments moments(as_vec(place));
    for (Size k = 0; k <= NEIGHBOURS; ++k) moments.add(as_vec(cells[near[k].second].mean), 1);
    const Plane plane(moments);
    // Sparse rings put rain into cones, which look flat, but are seen edge-on.
    const bool faces = std::fabs(plane.normal.dot(as_vec(view.ray_to(place).unit()))) > 0.1;
    flat += faces && plane.thickness < FLAT * plane.width;
    if (view.recent.empty()) continue;
    const float ahead = leads(view.recent.back().images, in_all_lanes<Floats>(place))[0];
    again += std::fabs(ahead) < view.settings.cluster_gap * view.growth(place);
  }
  return evenness < CHANCE && 3 * flat < ASKED && 3 * again < ASKED;
}
