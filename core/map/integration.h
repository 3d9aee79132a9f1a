// Putting a view's returns into the map.
#pragma once
#include "cover/cover.h"
#include "segment/surfaces.h"
#include "track/association.h"

// Places on a thing that is no longer followed as an ellipsoid, and that no ray has shown to be free.
struct Remains {
  int64_t number;  // of its track
  std::vector<Point> places;
};

// A new voxel goes to the nearest hull of its object or surface. The others are left loose.
class Integration {
 public:
  Integration(const View& view, const Nearby& slabs, const Nearby& bounds, Map& map, Tracks& tracks)
      : view_(view), slabs_(slabs), bounds_(bounds), map_(map), tracks_(tracks) {}

  // Takes the voxels of what moves out of the map. Those that cannot be seen now are put back by `add_carried`.
  void lift_movers(double elapsed);
  void add_tiles(const Surfaces& surfaces);
  void add_cells(const Clusters& clusters, const Association& association, const std::vector<Claim>& claims);
  // For one that has no bound of its own.
  void add_claim(const Claim& claim);
  void add_carried();
  void add_remains(const Remains& remains);
  // Fills the way from the new cells down to the surfaces that their clusters stand on, unless it was seen free.
  void add_feet(const Clusters& clusters, const Association& association, const Surfaces& surfaces);

  std::vector<Loose> take_loose();

 private:
  struct Carried {
    TrackId track;
    Voxel voxel;
  };
  const View& view_;
  const Nearby &slabs_, &bounds_;
  Map& map_;
  Tracks& tracks_;
  std::vector<Loose> of_facets_, of_tracks_;
  std::vector<Carried> carried_;
  std::vector<int32_t> new_voxel_of_;  // of each cell, or NONE
  int32_t last_ = NONE;                // the hull that took the last voxel

  void place(int32_t voxel, TrackId track, int32_t likely);
  Extent extent_in(int32_t voxel, const Tile& tile, Point center) const;
  void trim_passed(int32_t voxel, const Extent& shown);
  bool has_stood(const Voxel& voxel, const Track& track) const;
  void carry(TrackId track, Voxel voxel, Point shift);
};
