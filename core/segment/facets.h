// Flat patches of cells, in any orientation, and the sheets that they make up. A surface that bends has several.
#pragma once
#include "segment/ground.h"
#include "sensor/cells.h"

// How far a cell's returns may be from a plane.
struct Tolerance {
  float range;
  float least;  // `plane_tolerance`, grown with the range
  Point noise;  // lies along the ray, so it counts for little on ground that is seen at a slant

  float noise_across(Point normal) const { return std::fabs(noise.dot(normal)); }
};

struct Facet {
  Shape rectangle;  // round its cells' means; it lies in the plane, and faces the sensor
  Point center, normal;
  std::vector<int32_t> cells;
  int32_t sheet = 0;
  bool is_ground = false;

  float height(Point place) const { return normal.dot(place - center); }
};

// What the world has in the place of a cell.
enum class Known : uint8_t { nothing, surface, mover };

struct Facets {
  std::vector<Facet> all;        // the largest first
  std::vector<int32_t> of_cell;  // or NONE
  std::vector<Tolerance> tolerances;
  Neighbours linked;  // of the cells
  int32_t sheet_count = 0;

  void grow(const View& view, const Cells& cells);
  // Joins those that mostly meet with little bend and no step.
  void join_into_sheets(const View& view, const Cells& cells);
  // Leaves the sheets that are surfaces, and not the faces of things.
  void keep_surfaces(const View& view, const Cells& cells, const std::vector<Known>& known, Ground& ground);

  template <class Keeps>
  void keep(const Keeps& keeps) {
    all.erase(std::remove_if(all.begin(), all.end(), [&](const Facet& facet) { return !keeps(facet); }), all.end());
    std::fill(of_cell.begin(), of_cell.end(), NONE);
    for (int32_t row = 0; row < Size(all.size()); ++row) {
      for (const int32_t cell : all[row].cells) of_cell[cell] = row;
    }
  }
};

inline float tile_side(const Settings& settings) { return std::sqrt(settings.min_plane_area) / Tuning::CELLS_ACROSS; }
