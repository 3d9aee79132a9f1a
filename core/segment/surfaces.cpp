#include "segment/surfaces.h"

namespace {

// Each facet's root mean square, in tolerances, judged by one return of each cell.
float residual_of(const View& view, const Cells& cells, const Facets& facets, const Facet& facet) {
  double squares = 0, count = 0;
  for (const int32_t cell : facet.cells) {
    const float height = facet.height(view[cells[cell].first]) / facets.tolerances[cell].least;
    squares += cells[cell].count * lesser(height * height, 1.f);
    count += cells[cell].count;
  }
  return std::sqrt(squares / count);
}

// How far from a known slab's middle a return may be to lie on its surface. The slab itself may be thicker, with all
// the errors that it has gathered, and would swallow what lies on it.
float width_of(const View& view, const Tolerance& tolerance, const Shape& slab) {
  return greater(tolerance.least, tolerance.noise_across(as_point(slab.axes.c))) +
         view.misfit * view.growth_at(tolerance.range) / 2;
}

VoxelKey tile_key(const Cell& cell, Point normal) {
  const Point sizes = normal.absolute();
  return cell.key.in_layer(TILE + (sizes.z == sizes.most() ? 2 : sizes.y == sizes.most()));
}

}  // namespace

void Surfaces::find(const View& view, const Map& map, const Nearby& slabs, const Nearby& movers) {
  tiles.clear();
  facets.all.clear();
  ground.is_replaced = false;
  is_taken.assign(view.size, false);
  if (!view.settings.max_planes) return;
  cells.read(view, {{0, int32_t(view.size)}}, tile_side(view.settings), {});
  facets.grow(view, cells);
  facets.join_into_sheets(view, cells);
  facets.keep_surfaces(view, cells, look_up(view, map, slabs, movers), ground);
  lay_tiles(view, map);
  align_tiles(map);
  std::vector<Run> unfinished, rest;
  take_returns(view, cells.runs, unfinished);
  widen_bands();
  take_returns(view, unfinished, rest);
}

float Surfaces::misfit(const View& view) const {
  std::vector<float> offsets;
  for (size_t row = 0; row < tiles.size(); row += 1 + tiles.size() / 1000) {
    const Tile& tile = tiles[row];
    if (tile.voxel == NONE || tile.is_empty()) continue;
    offsets.push_back(std::fabs(tile.extent.center().z) / view.growth_at(facets.tolerances[tile.cell].range));
  }
  const auto most = offsets.begin() + offsets.size() * 9 / 10;
  std::nth_element(offsets.begin(), most, offsets.end());
  return offsets.empty() ? 0 : *most;
}

Point Surfaces::up() const {
  for (const Facet& facet : facets.all) {
    if (facet.is_ground) return facet.normal;
  }
  return {};
}

std::vector<Known> Surfaces::look_up(const View& view, const Map& map, const Nearby& slabs, const Nearby& movers) {
  std::vector<Known> known(cells.size(), Known::nothing);
  slab_of.assign(cells.size(), NONE);
  const auto likely_key = [&](Size cell) {
    return tile_key(cells[cell],
                    facets.of_cell[cell] == NONE ? view.settings.up : facets.all[facets.of_cell[cell]].normal);
  };
  std::vector<int32_t> voxels;
  map.find_all(cells.size(), likely_key, voxels);
  int32_t last = NONE;
  for (int32_t cell = 0; cell < cells.size() && view.settings.remembers(); ++cell) {
    const Point mean = cells[cell].mean;
    const Tolerance& tolerance = facets.tolerances[cell];
    const auto is_tight = [](const Hull& hull) { return !hull.is_coarse; };
    if (voxels[cell] != NONE) last = map.voxels[voxels[cell]].hull;
    last = slab_of[cell] = slabs.nearest(map, mean, tolerance.least, last, is_tight).hull;
    if (last != NONE &&
        std::fabs(map.hulls[last].shape.inward(as_vec(mean)).z) <= width_of(view, tolerance, map.hulls[last].shape)) {
      known[cell] = Known::surface;
    } else if (facets.of_cell[cell] != NONE &&
               movers.nearest(map, mean, tolerance.least, NONE, is_tight).hull != NONE) {
      known[cell] = Known::mover;
    }
  }
  return known;
}

// The ground has the first claim, or a wall would reach into its doorway. Then come a cell's own facet, its
// neighbours', and last a known slab. A facet also takes what shows of its plane between things, but does not slice
// what goes through that plane.
void Surfaces::lay_tiles(const View& view, const Map& map) {
  residuals_.clear();
  std::vector<BoxIndex::Entry> entries;
  for (const Facet& facet : facets.all) {
    entries.push_back({Extent::around(as_point(facet.rectangle.center), as_point(facet.rectangle.extent())),
                       int32_t(entries.size())});
    residuals_.push_back(residual_of(view, cells, facets, facet));
  }
  const BoxIndex index(std::move(entries));
  std::vector<int32_t> claims;
  starts_.assign(1, 0);
  for (int32_t cell = 0; cell < cells.size(); ++cell) {
    const Point mean = cells[cell].mean;
    const Tolerance& tolerance = facets.tolerances[cell];
    const float reach = cells.side_of(cells[cell]) + greater(tolerance.least, tolerance.noise.length());
    const auto claim = [&](int32_t facet) {
      if (facet != NONE && std::find(claims.begin(), claims.end(), facet) == claims.end()) claims.push_back(facet);
    };
    claims.clear();
    claim(facets.of_cell[cell]);
    bool is_at_edge = false;
    for (const int32_t other : facets.linked.of(cell)) {
      claim(facets.of_cell[other]);
      is_at_edge |= facets.of_cell[other] == NONE;
    }
    const size_t touching = claims.size();
    const auto ground =
        std::find_if(claims.begin(), claims.end(), [&](int32_t facet) { return facets.all[facet].is_ground; });
    if (ground != claims.end()) std::rotate(claims.begin(), ground, ground + 1);
    if (facets.of_cell[cell] == NONE) index.each_meeting(Extent::around(mean, all_three(3 * reach)), claim);

    for (size_t rank = 0; rank < claims.size(); ++rank) {
      const Facet& facet = facets.all[claims[rank]];
      const bool is_own = claims[rank] == facets.of_cell[cell];
      float lowest = facet.height(mean), highest = lowest;
      if (!is_own) {
        const Vec outside = facet.rectangle.inward(as_vec(mean)).absolute() - facet.rectangle.half;
        if (greater(outside.z, greater(outside.x, outside.y) / 2) > reach) continue;
      }
      if (!is_own || is_at_edge) {
        for (const int32_t other : facets.linked.of(cell)) {
          if (cells[other].count > Tuning::STRAY * cells[cell].count)
            lowest = lesser(lowest, facet.height(cells[other].mean));
          highest = greater(highest, facet.height(cells[other].mean));
        }
      }
      // Residuals have long tails. But where something rises, its foot would thicken the whole slab.
      const float residual = residuals_[claims[rank]], noise = tolerance.noise_across(facet.normal);
      const float depth = greater(tolerance.least * std::clamp(6 * residual, 0.5f, 1.f), noise);
      const float foot = greater(tolerance.least * std::clamp(2.5f * residual, 0.25f, 1.f), noise / 4);
      if (rank >= touching && lowest <= -2 * depth) continue;
      add_tile(cell, claims[rank], facet.rectangle, depth, highest < 2 * depth ? depth : foot);
    }
    if (slab_of[cell] != NONE && Size(tiles.size()) == starts_.back()) {
      const Shape& slab = map.hulls[slab_of[cell]].shape;
      const Vec outside = slab.inward(as_vec(mean)).absolute() - slab.half;
      const float width = lesser<float>(slab.half.z, width_of(view, tolerance, slab));
      if (outside.most() <= 0) add_tile(cell, NONE, slab, width, width);
    }
    starts_.push_back(tiles.size());
  }
}

// A tile that the map has already is measured along that voxel's axes.
void Surfaces::align_tiles(const Map& map) {
  std::vector<int32_t> voxels;
  map.find_all(
      tiles.size(), [&](Size row) { return tiles[row].key; }, voxels);
  for (size_t row = 0; row < tiles.size(); ++row) {
    if (const int32_t later = voxels[lesser(row + 8, tiles.size() - 1)]; later != NONE)
      __builtin_prefetch(&map.axes_of(later).b);
    Tile& tile = tiles[row];
    tile.voxel = voxels[row];
    if (tile.voxel == NONE) continue;
    tile.axes = map.axes_of(tile.voxel);
    tile.middle += tile.normal.dot(tile.origin - map.voxels[tile.voxel].center);
    tile.origin = map.voxels[tile.voxel].center;
  }
}

void Surfaces::add_tile(int32_t cell, int32_t facet, const Shape& plane, float depth, float height) {
  const Axes axes = as_axes(plane.axes);
  const Point origin = cells[cell].mean;
  const float middle = axes.c.dot(as_point(plane.center) - origin) + (height - depth) / 2;
  tiles.push_back(
      {cell, facet, NONE, tile_key(cells[cell], axes.c), axes, origin, {}, axes.c, middle, (height + depth) / 2});
}

// Returns how many are left.
int Surfaces::take(const View& view, Run run, Tile& tile) {
  const float *x = view.x.data(), *y = view.y.data(), *z = view.z.data();
  uint8_t* const taken = is_taken.data();
  const auto [a, b, c] = tile.axes;
  const Floats4 by_x{a.x, b.x, c.x, tile.normal.x}, by_y{a.y, b.y, c.y, tile.normal.y},
      by_z{a.z, b.z, c.z, tile.normal.z};
  const Point origin = tile.origin;
  const float middle = tile.middle, half_width = tile.half_width;
  Floats4 low{tile.extent.low.x, tile.extent.low.y, tile.extent.low.z, 0};
  Floats4 high{tile.extent.high.x, tile.extent.high.y, tile.extent.high.z, 0};
  int left = 0;
  for (int32_t i = run.start; i < run.end; ++i) {
    if (taken[i]) continue;
    const Floats4 local = by_x * (x[i] - origin.x) + by_y * (y[i] - origin.y) + by_z * (z[i] - origin.z);
    if (std::fabs(local[3] - middle) > half_width) {
      ++left;
      continue;
    }
    low = lesser(low, local);
    high = greater(high, local);
    taken[i] = true;
  }
  tile.extent = {{low[0], low[1], low[2]}, {high[0], high[1], high[2]}};
  return left;
}

// Leaves the runs that have tiles, and still have other returns.
void Surfaces::take_returns(const View& view, const std::vector<Run>& runs, std::vector<Run>& unfinished) {
  unfinished.clear();
  for (const Run run : runs) {
    int left = 0;
    for (int32_t row = starts_[run.cell]; row < starts_[run.cell + 1]; ++row) {
      if (!(left = take(view, run, tiles[row]))) break;
    }
    if (left) unfinished.push_back(run);
  }
}

// A facet's slab is as thick as its roughest tile anyway, so the others may take what lies within that, too.
void Surfaces::widen_bands() {
  std::vector<float> tops(facets.all.size()), bottoms(facets.all.size());
  for (const Tile& tile : tiles) {
    if (tile.facet == NONE || tile.is_empty()) continue;
    const float height = facets.all[tile.facet].height(tile.origin + tile.axes.transposed() * tile.extent.center());
    tops[tile.facet] = greater(tops[tile.facet], height + tile.extent.half().z);
    bottoms[tile.facet] = lesser(bottoms[tile.facet], height - tile.extent.half().z);
  }
  for (Tile& tile : tiles) {
    if (tile.facet == NONE) continue;
    const Tolerance& tolerance = facets.tolerances[tile.cell];
    const float plane = -facets.all[tile.facet].height(tile.origin),
                most = greater(tolerance.least * std::clamp(4.5f * residuals_[tile.facet], 0.25f, 1.f),
                               tolerance.noise_across(tile.normal));
    const float high = greater(tile.middle + tile.half_width, plane + lesser(tops[tile.facet], most));
    const float low = lesser(tile.middle - tile.half_width, plane + greater(bottoms[tile.facet], -most));
    tile.middle = (low + high) / 2;
    tile.half_width = (high - low) / 2;
  }
}

bool Surfaces::is_near(const View& view, int32_t row, float tolerances) const {
  if (tiles.empty()) return false;
  const int32_t cell = cells.cell_of(row);
  return std::any_of(tiles.begin() + starts_[cell], tiles.begin() + starts_[cell + 1], [&](const Tile& tile) {
    return std::fabs(tile.normal.dot(view[row] - tile.origin) - tile.middle) <=
           tile.half_width + tolerances * facets.tolerances[cell].least;
  });
}
