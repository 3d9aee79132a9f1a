// Velocities. A thing moves only if it has entered space that was free, or left space that is free now.
#pragma once
#include "track/association.h"

// Notes a sighting for each track that has returns, and brings its velocity up to date.
void measure_motion(const View& view, const Association& association, const std::vector<Claim>& claims, Tracks& tracks);
