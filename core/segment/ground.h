// The ground is what the robot stands on. It lasts from frame to frame, so a table that fills the view does not take
// its place.
#pragma once
#include "math/shape.h"
#include "sensor/view.h"

struct Facet;

class Ground {
 public:
  // Why a surface is taken for it, the better reason last.
  enum class Reason : int8_t { none, lowest, under_sensor, through_base };

  Reason reason = Reason::none;
  Shape rectangle{};  // of its facet that had the most returns when it was last seen

  bool is_replaced = false;  // in this frame, by another surface

  // Marks the facets of the sheets that continue it. `returns` has those of each facet that may be ground, or else 0.
  void update(const View& view, const std::vector<int32_t>& returns, std::vector<Facet>& facets);

  bool holds_a_sensor(const View& view) const;

  // The way to a place from the nearest one on the rectangle, in its axes.
  Vec offset_of(Vec place) const;

 private:
  void choose(const View& view, const std::vector<int32_t>& returns, const std::vector<Facet>& facets);
};
