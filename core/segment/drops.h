// Where rays go through the level of the floor before them: pits, stairs and kerbs.
#pragma once
#include "segment/surfaces.h"

class DropFinder {
 public:
  // Both are at the level of the floor.
  std::vector<Point> rims;    // where the first rays beyond the ground's edge went through
  std::vector<Point> others;  // where the later ones did, and the last returns before the edge

  DropFinder(const View& view, const Surfaces& surfaces, const Map& map);
  // Whether there are returns on the ground just there.
  bool is_ground_at(Point place) const;

 private:
  struct Floor {
    Point place, normal;
    bool is_seen;  // `place` is a return
    bool is_near;  // and that of the next ray
  };
  const View& view_;
  const Surfaces& surfaces_;
  const Cells& cells_;
  std::vector<Point> normals_;  // of the ground in each cell, or 0

  Floor floor_under(const Sensor& sensor) const;
  Floor floor_before(const Sensor& sensor, int32_t start_row, const Floor& under) const;
  std::vector<int32_t> lowest_rows(const Floor& under) const;
  int32_t lowest_of(int32_t lowest, int32_t start, int32_t end) const;
  void find_for(const Sensor& sensor);
  void mark(const Sensor& sensor, int32_t row, Floor& floor);
};
