// The shift that lays an object's earlier returns on its present ones.
#pragma once
#include "sensor/view.h"

// One frame's returns of an object. One without a partner counts only where the other frame's `images` saw its place
// free: otherwise it was hidden, or taken for part of something else. Without images they all count.
struct Returns {
  const std::vector<Point>& samples;
  const Images* images;
};

struct Registration {
  Point shift;
  float slack;   // the distance up to which two returns are taken to be the same
  float paired;  // the least share of either frame's returns that have a partner
  float cost, standing_cost;
};

// It starts from the first guess, unless a later one is clearly better.
Registration register_returns(Returns earlier, Returns later, std::initializer_list<Point> guesses, float least_slack);
