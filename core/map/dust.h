// Scattered returns that never come again were dust. They go even where no ray can pass them, as against the sky.
#pragma once
#include "map/map.h"

void clear_dust(const View& view, Map& map);
