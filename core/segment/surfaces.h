// Taking ground, walls and tables off a view, at full resolution.
#pragma once
#include "map/nearby.h"
#include "segment/facets.h"

// The returns of one cell that lie on one plane.
struct Tile {
  int32_t cell;
  int32_t facet;  // NONE if the plane is only that of a known slab
  int32_t voxel;  // NONE if it is new
  VoxelKey key;
  Axes axes;
  Point origin;
  Extent extent;  // along the axes, from the origin
  Point normal;
  float middle, half_width;  // of the band of heights over the origin that it takes

  bool is_empty() const { return extent.low.x == INFINITY; }
};

class Surfaces {
 public:
  Cells cells;
  Facets facets;
  Ground ground;  // it alone lasts from frame to frame
  std::vector<Tile> tiles;
  std::vector<int32_t> slab_of;   // the known slab at each cell, or NONE
  std::vector<uint8_t> is_taken;  // for each return

  void find(const View& view, const Map& map, const Nearby& slabs, const Nearby& movers);

  // How far most of the tiles lie off those in the map, before that grows with the range.
  float misfit(const View& view) const;

  // Whether a return has missed a surface by no more than so many tolerances.
  bool is_near(const View& view, int32_t row, float tolerances) const;

  // The normal of the ground's largest facet; 0 without ground.
  Point up() const;

 private:
  std::vector<int32_t> starts_;   // of each cell's tiles
  std::vector<float> residuals_;  // of each facet

  std::vector<Known> look_up(const View& view, const Map& map, const Nearby& slabs, const Nearby& movers);
  void lay_tiles(const View& view, const Map& map);
  void add_tile(int32_t cell, int32_t facet, const Shape& plane, float depth, float height);
  void align_tiles(const Map& map);
  int take(const View& view, Run run, Tile& tile);
  void take_returns(const View& view, const std::vector<Run>& runs, std::vector<Run>& unfinished);
  void widen_bands();
};
