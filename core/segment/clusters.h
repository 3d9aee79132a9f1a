// Splitting the returns that are on no surface into clusters and speckle.
#pragma once
#include "math/groups.h"
#include "segment/surfaces.h"

class Clusters {
 public:
  Cells cells;
  std::vector<int32_t> voxel_of;    // each cell's in the map, or NONE
  std::vector<int32_t> cluster_of;  // of each cell; NONE for speckle
  std::vector<uint8_t> doubts;      // that each cell's voxel is to have
  std::vector<uint8_t> is_crumb;    // of each cluster: it is small, and hardly stands out of a surface
  Neighbours linked;
  int32_t count = 0;
  int32_t dust = NONE;  // the cluster of all speckle, if there is too much to leave out

  // Places on the clusters of fewer than `sure_points`. They alone last from frame to frame.
  std::vector<Point> small, former_small;
  uint32_t small_frame = 0;

  // `returns` counts those of the whole clouds.
  void find(const View& view, const Map& map, const std::vector<Run>& stretches, const Surfaces& surfaces,
            Size returns);

 private:
  void connect(const View& view, Groups& groups);
  void adopt_strays(const View& view, const Surfaces& surfaces);
  void weigh(const View& view, const Map& map, const std::vector<int32_t>& group_of, int32_t groups);
  void mark_crumbs(const View& view, const Surfaces& surfaces);
  void withhold_small(const View& view, bool is_raining);
};
