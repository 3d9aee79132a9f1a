// The ways in which a voxel leaves the map, but for that of dust.
#pragma once
#include "map/nearby.h"
#include "track/track.h"

// The hulls that may be in a sensor's field of view.
std::vector<int32_t> hulls_in_view(const View& view, Map& map);

// Clears the voxels that rays have passed. Only a ray clears: what is hidden, or lies between the rays or in a hole of
// the image, stays. `is_taken` marks the returns that are on a surface.
void clear_passed(const View& view, const std::vector<uint8_t>& is_taken, const std::vector<int32_t>& hulls,
                  Tracks& tracks, Map& map);

// Clears the voxels of objects for which an ellipsoid's own bound now stands.
void clear_within(const Shape& ellipsoid, float skin, const Nearby& bounds, Map& map);

// Drops what is older than the memory or beyond the radius.
void forget(const View& view, Map& map);

// Drops the inferred voxels whose parents have gone.
void drop_orphans(Tracks& tracks, Map& map);
