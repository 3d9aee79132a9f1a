// Telling rain and dust from things that few rays meet.
#pragma once
#include "sensor/cells.h"

// Whether the cell has many returns, or lies on a line with those of the rays on either side. So it does without a
// sensor, which alone could tell otherwise.
bool lies_in_patch(const View& view, const Cell& cell);

// Whether these cells, which are in no cluster, hang in the air by chance. Those of a cloud that was thinned upstream
// are evenly spaced, lie on surfaces, or were there in the last frame too.
bool are_airborne(const View& view, const Cells& cells, const std::vector<int32_t>& speckle);
