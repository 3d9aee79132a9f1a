#include "map/map.h"

#include <utility>

bool Map::holds(const Shape& shape, int32_t row) const {
  const Voxel& voxel = voxels[row];
  if (!shape.is_box) return Gauge(shape)(voxel.center, voxel.half) <= 1;
  const Axes axes = as_axes(shape.axes);
  const Point reaches = reaches_along(axes, axes_[row], voxel.half);
  return ((axes * (voxel.center - as_point(shape.center))).absolute() + reaches - as_point(shape.half)).most() <= 0;
}

float distance_to(const Shape& shape, Point place) {
  const Vec local = shape.inward(as_vec(place));
  if (shape.is_box) return (local.absolute() - shape.half).most();
  const Point inverse = all_three(1).over(as_point(shape.half)), on_sphere = as_point(local).times(inverse);
  const float scale = on_sphere.length();
  return scale > 0 ? (scale - 1) * scale / on_sphere.times(inverse).length() : -shape.half.least();
}

int32_t Map::insert(const Voxel& voxel) {
  int32_t row = voxels.size();
  if (unused_voxels_.empty()) {
    voxels.push_back(voxel);
  } else {
    row = unused_voxels_.back();
    unused_voxels_.pop_back();
    if (unused_voxels_.size() > 8) prefetch(unused_voxels_.end()[-8]);
    voxels[row] = voxel;
  }
  serial_ = serial_ % Voxel::MOST_SERIAL + 1;
  voxels[row].serial = serial_;
  voxels[row].hull = NONE;
  if (voxel.is_indexed()) index_.insert(voxel.key.hash(), row);
  return row;
}

int32_t Map::insert_tile(const Voxel& voxel, Axes axes) {
  const int32_t row = insert(voxel);
  axes_.resize(voxels.size());
  axes_[row] = axes;
  return row;
}

void Map::widen(int32_t row, const Extent& extent, double seconds) {
  Voxel& voxel = voxels[row];
  voxel.seconds = seconds;
  if (greater((extent.high - voxel.half).most(), -(extent.low + voxel.half).least()) <= 0) return;
  Extent wider = Extent::around({}, voxel.half);
  wider.add(extent);
  voxel.center = voxel.center + (voxel.key.layer < TILE ? wider.center() : axes_[row].transposed() * wider.center());
  voxel.half = wider.half() + all_three(rounding_at(voxel.center));
  if (voxel.hull == NONE) return;
  Hull& hull = hulls[voxel.hull];
  hull.is_stale = hull.is_stale || !holds(hull.shape, row);
}

void Map::trim(int32_t row, float side, float thickness) {
  Voxel& voxel = voxels[row];
  voxel.center = voxel.center - axes_[row].c * (side * thickness / 2);
  voxel.half.z -= thickness / 2;
  if (voxel.hull != NONE) hulls[voxel.hull].has_lost = true;
}

void Map::attach(int32_t row, int32_t hull_row) {
  Voxel& voxel = voxels[row];
  Hull& hull = hulls[hull_row];
  voxel.hull = hull_row;
  hull.voxels.push_back(row);
  hull.has_doubts |= voxel.doubts > 0;
  hull.has_inferred |= voxel.is_inferred();
  hull.oldest = lesser(hull.oldest, voxel.seconds);
  hull.is_stale = hull.is_stale || !holds(hull.shape, row);
}

void Map::detach(int32_t row) {
  const int32_t hull = std::exchange(voxels[row].hull, NONE);
  if (hull == NONE) return;
  hulls[hull].has_lost = true;
  if (!std::exchange(hulls[hull].is_unswept, true)) unswept_.push_back(hull);
}

void Map::erase(int32_t row) {
  if (!std::exchange(voxels[row].serial, 0)) return;
  detach(row);
  if (voxels[row].is_indexed()) index_.erase(voxels[row].key.hash(), row);
  erased_.push_back(row);
}

void Map::sweep() {
  for (const int32_t hull : unswept_) {
    std::vector<int32_t>& own = hulls[hull].voxels;
    own.erase(std::remove_if(own.begin(), own.end(), [&](int32_t row) { return voxels[row].hull != hull; }), own.end());
    hulls[hull].is_unswept = false;
  }
  unswept_.clear();
  unused_voxels_.insert(unused_voxels_.end(), erased_.rbegin(), erased_.rend());
  erased_.clear();
}

void Map::retire_keys() {
  index_ = Index();
  for (Voxel& voxel : voxels) voxel.key.layer = voxel.is_indexed() ? RETIRED : voxel.key.layer;
}

void Map::shift(Vec by) {
  retire_keys();
  for (Voxel& voxel : voxels) {
    voxel.center = as_point(as_vec(voxel.center) + by);
    voxel.half = voxel.half + all_three(rounding_at(voxel.center));
  }
  for (Hull& hull : hulls) {
    hull.shape.center = hull.shape.center + by;
    hull.extent = Extent::around(hull.center(), hull.extent.half());
  }
}

int32_t Map::add_hull(const Shape& shape, TrackId track, std::vector<int32_t> members) {
  if (unused_hulls_.empty()) {
    unused_hulls_.push_back(hulls.size());
    hulls.emplace_back();
  }
  const int32_t row = unused_hulls_.back();
  unused_hulls_.pop_back();
  Hull& hull = hulls[row] = Hull{{shape, track}, std::move(members)};
  hull.is_used = true;
  hull.oldest = INFINITY;
  hull.extent = Extent::around(hull.center(), as_point(shape.extent()));
  const Axes axes = as_axes(shape.axes);
  for (const int32_t member : hull.voxels) {
    Voxel& voxel = voxels[member];
    voxel.hull = row;
    hull.filled.add(filled_by(voxel, axes, hull));
    hull.has_doubts |= voxel.doubts > 0;
    hull.has_inferred |= voxel.is_inferred();
    hull.oldest = lesser(hull.oldest, voxel.seconds);
  }
  return row;
}

std::vector<int32_t> Map::dissolve(int32_t hull) {
  std::vector<int32_t> members = std::exchange(hulls[hull].voxels, {});
  if (hulls[hull].is_unswept) {
    members.erase(std::remove_if(members.begin(), members.end(), [&](int32_t row) { return voxels[row].hull != hull; }),
                  members.end());
  }
  for (const int32_t row : members) voxels[row].hull = NONE;
  hulls[hull].is_used = false;
  unused_hulls_.push_back(hull);
  return members;
}
