// The hulls that are near a place.
#pragma once
#include "map/map.h"

// It is made once in a frame, of the hulls that `count`.
class Nearby {
 public:
  struct Found {
    int32_t hull = NONE;
    float distance = INFINITY;
  };

  Nearby() = default;
  template <class Counts>
  Nearby(Map& map, const Counts& counts) {
    std::vector<BoxIndex::Entry> entries;
    map.each_hull([&](int32_t row, const Hull& hull) {
      if (counts(hull)) entries.push_back({hull.extent, row});
    });
    index_ = BoxIndex(std::move(entries));
  }

  template <class Visit>
  void each_meeting(const Map& map, const Extent& extent, const Visit& visit) const {
    index_.each_meeting(extent, [&](int32_t row) {
      if (map.hulls[row].is_used) visit(row, map.hulls[row]);
    });
  }

  // The nearest within `reach` that `suits`. If the place is inside the `likely` one, that will do.
  template <class Suits>
  Found nearest(const Map& map, Point place, float reach, int32_t likely, const Suits& suits) const {
    if (likely != NONE && map.hulls[likely].is_used && suits(map.hulls[likely])) {
      if (const float distance = distance_to(map.hulls[likely].shape, place); distance <= 0) return {likely, distance};
    }
    Found found;
    each_meeting(map, Extent::around(place, all_three(reach)), [&](int32_t row, const Hull& hull) {
      const float distance = suits(hull) ? distance_to(hull.shape, place) : INFINITY;
      if (distance < lesser(found.distance, reach)) found = {row, distance};
    });
    return found;
  }

  // One that suits and holds the whole voxel already, or that must be remade anyway; or else the `likely` one.
  template <class Suits>
  int32_t holder(const Map& map, int32_t voxel, int32_t likely, const Suits& suits) const {
    if (map.holds(map.hulls[likely].shape, voxel)) return likely;
    const Point center = map.voxels[voxel].center;
    int32_t found = NONE;
    each_meeting(map, {center, center}, [&](int32_t row, const Hull& hull) {
      if (found == NONE && suits(hull) && !hull.is_coarse && map.holds(hull.shape, voxel)) found = row;
      if (suits(hull) && hull.is_stale && !map.hulls[likely].is_stale) likely = row;
    });
    return found == NONE ? likely : found;
  }

 private:
  BoxIndex index_;
};
