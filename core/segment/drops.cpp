#include "segment/drops.h"

#include <utility>

namespace {

constexpr float LEAST_DROP = 0.08f;    // metres
constexpr float STEEPEST_RAMP = 0.1f;  // where ground falls away out of sight by less than this slope, it may be a ramp
constexpr float DEEPEST_RIM = 0.8f;    // metres before a ray, where the edge may lie anywhere between two rings
constexpr float FARTHEST = 12;         // metres from a sensor

bool is_set(Point normal) { return normal.dot(normal) > 0; }

}  // namespace

DropFinder::DropFinder(const View& view, const Surfaces& surfaces, const Map& map)
    : view_(view), surfaces_(surfaces), cells_(surfaces.cells) {
  if (!view.settings.max_planes) return;
  normals_.resize(cells_.size());
  for (const Tile& tile : surfaces.tiles) {
    const bool is_ground = tile.facet == NONE ? map.hulls[surfaces.slab_of[tile.cell]].is_ground
                                              : surfaces.facets.all[tile.facet].is_ground;
    if (is_ground && !tile.is_empty()) normals_[tile.cell] = tile.normal;
  }
  for (const Sensor& sensor : view.sensors) find_for(sensor);
}

bool DropFinder::is_ground_at(Point place) const {
  if (normals_.empty() || view_.images.empty()) return false;
  const float reach = 2 * view_.range_to(place) * view_.images[0].pixel_angle();
  bool found = false;
  cells_.each_near(place, key_at(view_, place, tile_side(view_.settings)).level, 1.5f, [&](int32_t cell) {
    const Point outside = (cells_[cell].low - place).upper(place - cells_[cell].high).upper({});
    const float height = outside.dot(normals_[cell].absolute());
    found |=
        is_set(normals_[cell]) && height < LEAST_DROP / 2 && outside.dot(outside) <= reach * reach + height * height;
  });
  return found;
}

// Close to a drop, too little of the floor may be in view to be ground. The steepest rays then give its level, if they
// agree on one.
DropFinder::Floor DropFinder::floor_under(const Sensor& sensor) const {
  const Ground& ground = surfaces_.ground;
  if (ground.reason > Ground::Reason::lowest)
    return {as_point(ground.rectangle.center), as_point(ground.rectangle.axes.c)};
  constexpr size_t STEEPEST = 16;
  const Point up = view_.settings.up;
  std::vector<std::pair<float, float>> rays;  // the sine of its elevation, and the height of its end
  for (Size cell = 0; cell < cells_.size(); cell += 4) {
    const Point ray = cells_[cell].mean - sensor.eye;
    rays.push_back({up.dot(ray) / (ray.length() + 1e-30f), up.dot(ray)});
  }
  const size_t count = lesser(STEEPEST, rays.size());
  if (!count) return {};
  std::nth_element(rays.begin(), rays.begin() + count - 1, rays.end());
  std::sort(rays.begin(), rays.begin() + count, [](auto a, auto b) { return a.second < b.second; });
  if (rays[count * 3 / 4].second - rays[count / 4].second > LEAST_DROP / 2) return {};
  return {sensor.eye + up * rays[count / 2].second, up};
}

// That which the next steeper ray at that return's bearing has met.
DropFinder::Floor DropFinder::floor_before(const Sensor& sensor, int32_t start_row, const Floor& under) const {
  const int32_t cell = cells_.cell_of(start_row);
  const Point way = (view_[start_row] - sensor.eye).unit(), down = view_.settings.up * -1;
  const Point level = way - down * down.dot(way);
  const float start = std::atan2(level.length(), down.dot(way)), step = sensor.pixel_angle();
  bool is_near = true;
  for (float angle = start - step; angle > 0; angle -= WIDTH * step) {
    const Floats half = made<Floats>([&](int lane) { return greater(angle - lane * step, 0.f) / 2; });
    const Floats tangent = half + half * half * half * (1.f / 3);  // of half the angle, nearly
    const Places places =
        in_all_lanes<Floats>(level.unit()) * (2 * tangent) + in_all_lanes<Floats>(down) * (1 - tangent * tangent);
    const Rays<Floats> rays = sensor.rays_along(in_all_lanes<Floats>(sensor.turn) * places);
    const Ints pixels = sensor.pixels(rays.rows, rays.columns);
    if (!bits(pixels >= 0)) break;
    for (int lane = 0; lane < WIDTH; ++lane) {
      const int32_t row = pixels[lane] < 0 ? NONE : sensor.returns[pixels[lane]];
      if (row < 0 || cells_.cell_of(row) == cell) continue;
      const Point place = view_[row], normal = normals_[cells_.cell_of(row)];
      if (is_set(normal) && surfaces_.is_taken[row]) return {place, normal, true, is_near};
      if (is_set(under.normal) && std::fabs(under.normal.dot(place - under.place)) < LEAST_DROP / 2)
        return {place, under.normal, true, false};
      is_near = false;
    }
  }
  const Ground& ground = surfaces_.ground;
  if (ground.reason <= Ground::Reason::lowest || is_set(normals_[cell])) return {};  // a road is cambered
  const Vec end = as_vec(view_[start_row]);
  return {as_point(end - ground.rectangle.turned_out(ground.offset_of(end))), under.normal};
}

// For each cell that lies under the floor, the row of its lowest return; else NONE.
std::vector<int32_t> DropFinder::lowest_rows(const Floor& under) const {
  constexpr float DEPTH = LEAST_DROP / 4;  // of the mean. On the far wall of a pit, few returns are deep
  std::vector<int32_t> rows(cells_.size(), NONE);
  bool has_any = false;
  const auto consider = [&](int32_t cell, Point floor, Point normal) {
    if (!(normal.dot(floor - cells_[cell].mean) > DEPTH) || view_.range_to(cells_[cell].mean) > FARTHEST) return;
    rows[cell] = cells_[cell].first;
    has_any = true;
  };
  for (int32_t cell = 0; cell < cells_.size(); ++cell) consider(cell, under.place, under.normal);
  for (const Links* links : {&cells_.slants, &cells_.jumps}) {  // where the ground has risen
    for (const auto [a, b] : *links) consider(b, cells_[a].mean, normals_[a]);
  }
  for (size_t i = 0; i < cells_.runs.size() && has_any; ++i) {
    const Run run = cells_.runs[i];
    if (rows[run.cell] != NONE) rows[run.cell] = lowest_of(rows[run.cell], run.start, run.end);
  }
  return rows;
}

int32_t DropFinder::lowest_of(int32_t lowest, int32_t start, int32_t end) const {
  for (int32_t row = start; row < end; ++row) {
    if (view_.settings.up.dot(view_[row] - view_[lowest]) < 0) lowest = row;
  }
  return lowest;
}

void DropFinder::find_for(const Sensor& sensor) {
  const Floor under = floor_under(sensor);
  const std::vector<int32_t> lowest = lowest_rows(under);
  std::vector<Floor> floors(1);
  std::vector<int32_t> floor_of(cells_.size());
  for (int32_t cell = 0; cell < cells_.size(); ++cell) {
    if (lowest[cell] == NONE) continue;
    const Point place = view_[lowest[cell]];
    if (!((place - sensor.eye).dot(view_.settings.up) < 0)) continue;
    if (view_.sensors.size() > 1) {  // it may be another sensor's
      const float ahead = sensor.leads(sensor.rays_to(in_all_lanes<Floats>(place)))[0];
      if (!(std::fabs(ahead) < 2 * cells_.side_of(cells_[cell]))) continue;
    }
    const Floor floor = floor_before(sensor, lowest[cell], under);
    const float depth = floor.normal.dot(floor.place - place);
    const float noise =
        view_.noise_at((place - sensor.eye).length()) * std::fabs(floor.normal.dot((place - sensor.eye).unit()));
    if (depth <= greater(greater(LEAST_DROP, noise), LEAST_DROP / 2 + STEEPEST_RAMP * (floor.place - place).length()))
      continue;
    floor_of[cell] = floors.size();
    floors.push_back(floor);
  }
  for (size_t i = 0; i < cells_.runs.size() && floors.size() > 1; ++i) {
    const Run run = cells_.runs[i];
    if (!floor_of[run.cell]) continue;
    const int32_t middle = (run.start + run.end + 1) / 2;
    mark(sensor, lowest_of(run.start, run.start, middle), floors[floor_of[run.cell]]);
    if (middle < run.end) mark(sensor, lowest_of(middle, middle, run.end), floors[floor_of[run.cell]]);
  }
}

void DropFinder::mark(const Sensor& sensor, int32_t row, Floor& floor) {
  const Point ray = view_[row] - sensor.eye;
  if (floor.normal.dot(floor.place - view_[row]) < LEAST_DROP / 2) return;
  const float share = floor.normal.dot(floor.place - sensor.eye) / floor.normal.dot(ray);
  const Point crossing = sensor.eye + ray * share, back = floor.place - crossing;
  // A shiny floor mirrors some rays, but those beside them show that it is whole.
  if (!(0 < share && share < 1) || is_ground_at(crossing)) return;
  (floor.is_near ? rims : others).push_back(crossing);
  if (std::exchange(floor.is_seen, false)) others.push_back(crossing + back * lesser(DEEPEST_RIM / back.length(), 1.f));
}
