// The world as a frame reports it.
#pragma once
#include "world.h"

// Everything is in the world's frame, not relative to its origin.
struct Published {
  std::vector<TrackId> objects;  // the claims in their order, then those that are seen, then the others; each by age
  std::vector<Shape> bounds;     // by object, with their margin
  std::vector<int32_t> starts;   // of each object's bounds
  std::vector<Shape> slabs;
  std::vector<uint8_t> is_ground;
  Size coarse_count = 0;
  float nearest_coarse = INFINITY;  // from a sensor
};

Published publish(World& world);
