// Mending the shapes. One that still holds its voxels, and is still tight, stays bit for bit.
#pragma once
#include "cover/tightness.h"
#include "map/nearby.h"
#include "track/track.h"

// Voxels of one object or one facet that are near no hull of it.
struct Loose {
  TrackId track;
  bool is_ground;
  Piece voxels;
};

class Cover {
 public:
  Cover(const View& view, Map& map, Tracks& tracks) : view_(view), map_(map), tracks_(tracks) {}

  // Marks those as stale that have shrunk, and of those `in_view` the ones that reach into free space.
  void check(const std::vector<int32_t>& in_view);
  // Joins some of the neighbours that one tight shape can hold.
  void join(const Nearby& slabs, const Nearby& bounds);
  void remake_stale();
  void add(Loose loose);

  // Joins shapes, the farthest first, until there are no more than `most`. Nothing is dropped. It returns the size, as
  // seen from the sensor, of the largest that it made; 0 if there was room.
  float coarsen(Size most);
  // Has some of the coarse ones remade: if there is room again, or if they now look far larger than `coarsest`.
  void refine(Size most, float coarsest);

 private:
  const View& view_;
  Map& map_;
  Tracks& tracks_;

  Shape enclose(const Piece& piece, TrackId track) const;
  bool fits(const Evidence& evidence, const Shape& shape, const Piece& piece, float share) const;
  bool has_shrunk(const Hull& hull) const;
  Evidence evidence_about(const Piece& piece, TrackId track) const;
  void remake(int32_t row);
  bool sheds_outliers(const Evidence& evidence, int32_t row);
  bool is_compact(const Piece& piece, TrackId track) const;
  void cut_until_tight(const Evidence& evidence, Loose loose, int depth);
  void cut(const Evidence& evidence, const Shape& shape, Loose loose, int depth);
  Hull& add_hull(const Shape& shape, Loose loose);
  int32_t partner_of(int32_t row, const Nearby& nearby) const;
  float apparent_size(Point center, float size) const;
};
