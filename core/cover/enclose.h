// The least shapes round voxels.
#pragma once
#include "map/map.h"

using Piece = std::vector<int32_t>;  // voxels; never none

// Of nearly the least volume, with the longest axis first. No semi-axis is shorter than `thinnest`, and each has
// `room`.
Shape least_ellipsoid(const Map& map, const Piece& piece, float thinnest, float room);

// Along its tiles' surface, and of nearly the least area. The long side is first.
Shape least_slab(const Map& map, const Piece& piece, float room);

// The semi-axes of the least such ellipsoid that holds every place within `margin` of this one. Adding the margin to
// each would fall short at the shoulders of a long one.
Vec with_margin(Vec semi_axes, double margin);
