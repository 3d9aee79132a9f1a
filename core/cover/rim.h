// Where a piece is cut, both halves must hold the hidden rim of the cut, or a solid would be hollow.
#pragma once
#include "cover/tightness.h"

// Places in the plane through the shape's centre across its first axis: all round a solid, or else between
// neighbouring rays.
std::vector<Point> rim_of_cut(const View& view, const Map& map, const Images& images, const Shape& shape,
                              const Piece& piece);
