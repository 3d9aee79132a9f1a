// Whose each return is. An id belongs to voxels: what is hit again keeps its object, and what is new joins the nearest
// part of its cluster that is known.
#pragma once
#include "map/nearby.h"
#include "segment/clusters.h"
#include "track/track.h"

class Association {
 public:
  std::vector<TrackId> owner_of;          // of each cell; NONE for speckle
  std::vector<int32_t> hull_at;           // the nearest to each cell that has no voxel, or NONE
  std::vector<int32_t> rows, starts;      // the returns of each track
  std::vector<int32_t> cells, new_cells;  // how many each track has

  // It changes nothing but to add tracks, so it may be run again with more claims.
  void run(const View& view, const Map& map, const Nearby& bounds, const Clusters& clusters, std::vector<Claim>& claims,
           Tracks& tracks);

  // Counts who touches whom.
  void note_contacts(const Clusters& clusters, Tracks& tracks) const;

  Size count(TrackId id) const { return id + 1 < Size(starts.size()) ? starts[id + 1] - starts[id] : 0; }
};
