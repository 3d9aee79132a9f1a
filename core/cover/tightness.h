// Whether a shape keeps out of the space that was seen free.
#pragma once
#include "cover/enclose.h"

// The range images that speak about a piece.
struct Evidence {
  Images images;
  float most_growth = Tuning::MOST_GROWTH;  // of the tolerance: what was seen from near is held to that
  bool is_whole = false;                    // what they do not know, nobody knows

  // The present ones, and the earlier ones that saw the piece's place after it had come there.
  static Evidence about(const View& view, const Map& map, const Piece& piece);
};

// A shape is tight if each of its places is hidden, or within a `share` of the detail from one of its voxels. A slab
// may also span what is unknown. Shapes are probed about once for each square detail.
bool is_tight(const View& view, const Map& map, const Evidence& evidence, const Shape& shape, const Piece& piece,
              float share);

// Half the mean thickness of its sixteen parts, which cutting would hardly lessen.
float roughness_of(const Map& map, const Shape& slab, const Piece& piece);

// Whether a slab is thicker than its noise by that `factor`, because it bends or its far end is rough. That matters
// most between sparse rays, which skim the surface for a long way.
bool is_too_thick(const View& view, const Shape& slab, float roughness, float factor);
