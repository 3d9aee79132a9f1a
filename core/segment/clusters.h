// Splitting the returns that are on no surface into clusters and speckle.
#pragma once
#include "map/map.h"
#include "sensor/cells.h"

class Clusters {
 public:
  Cells cells;
  std::vector<int32_t> voxel_of;    // each cell's in the map, or NONE
  std::vector<int32_t> cluster_of;  // of each cell; NONE for speckle
  Neighbours linked;
  int32_t count = 0;
  int32_t dust = NONE;  // the cluster of all speckle, if there is too much to leave out

  // `returns` counts those of the whole clouds.
  void find(const View& view, const Map& map, const std::vector<Run>& stretches, Point up, Size returns);

 private:
  void connect(const View& view);
  void adopt_strays();
};
