#include "map/integration.h"

#include <array>

#include "math/groups.h"

namespace {

Voxel voxel_of(const VoxelKey& key, Point center, Point half, double clock) {
  Voxel voxel{center, half + all_three(rounding_at(center))};
  voxel.seconds = clock;
  voxel.key = key;
  return voxel;
}

// For each cluster, the two surfaces that the most of it is near, as one facet each: a box on a table may be nearer to
// the wall. Only level ones count, if the ground is known.
std::vector<std::array<int32_t, 2>> supports_of(const View& view, const Clusters& clusters, const Surfaces& surfaces,
                                                const std::vector<uint8_t>& is_wanted) {
  const float height = view.settings.support_height;
  const Point up = surfaces.up();
  const std::vector<Facet>& facets = surfaces.facets.all;
  std::vector<BoxIndex::Entry> entries;
  for (int32_t row = 0; row < Size(facets.size()); ++row) {
    Shape zone = facets[row].rectangle;
    zone.half = zone.half + Vec{2 * height, 2 * height, height};
    if (up.dot(up) > 0 && facets[row].normal.dot(up) <= Tuning::LEVEL) continue;
    entries.push_back({Extent::around(as_point(zone.center), as_point(zone.extent())), row});
  }
  const BoxIndex index(std::move(entries));
  Votes votes;
  std::vector<int32_t> asked(clusters.count);
  for (Size cell = 0; cell < clusters.cells.size(); ++cell) {
    const int32_t cluster = clusters.cluster_of[cell];
    if (cluster == NONE || !is_wanted[cluster] || (++asked[cluster] > 64 && cell % 4)) continue;
    const Point mean = clusters.cells[cell].mean;
    index.each_meeting({mean, mean}, [&](int32_t row) {
      const Vec outside = facets[row].rectangle.inward(as_vec(mean)).absolute() - facets[row].rectangle.half;
      if (greater(outside.z, greater(outside.x, outside.y) / 2) <= height) votes.add(cluster, row, 1);
    });
  }
  std::vector<Votes::Vote> sums = votes.sums();
  std::stable_sort(sums.begin(), sums.end(), [](auto p, auto q) { return p.sum > q.sum; });
  std::vector<std::array<int32_t, 2>> supports(clusters.count, {NONE, NONE});
  for (const auto [cluster, facet, sum] : sums) {
    auto& [first, second] = supports[cluster];
    if (first == NONE) first = facet;
    if (second == NONE && facets[facet].sheet != facets[first].sheet) second = facet;
  }
  return supports;
}

// A little inside the object, for noise can uncover the way down a face that is seen at a slant.
bool is_way_free(const View& view, Point top, Point drop, Point centroid, float slack) {
  constexpr int STEPS = 8;
  const Point inner = top + (centroid - top).unit() * slack;
  uint32_t free = 0;
  for (int first = 1; first <= STEPS; first += WIDTH) {
    const Floats shares = made<Floats>([&](int lane) { return float(first + lane) / STEPS; });
    free |= bits(leads(view.images, in_all_lanes<Floats>(inner) - in_all_lanes<Floats>(drop) * shares) > slack);
  }
  return free;
}

// That which lies farthest from the object's centroid, as seen along the normal.
Point outer_corner(const Voxel& voxel, Point centroid, Point normal) {
  const Point away = voxel.center - centroid, way = away - normal * normal.dot(away), half = voxel.half;
  return voxel.center + Point{std::copysign(half.x, way.x), std::copysign(half.y, way.y), std::copysign(half.z, way.z)};
}

}  // namespace

void Integration::place(int32_t voxel, TrackId track, int32_t likely) {
  const auto is_own = [&](const Hull& hull) { return hull.track == track; };
  const Point center = map_.voxels[voxel].center;
  if (likely == NONE || !map_.hulls[likely].is_used || !is_own(map_.hulls[likely])) {
    likely = tracks_[track].is_carried ? NONE : bounds_.nearest(map_, center, view_.detail(center), last_, is_own).hull;
  }
  last_ = likely;
  if (likely != NONE) return map_.attach(voxel, bounds_.holder(map_, voxel, likely, is_own));
  if (track >= Size(of_tracks_.size())) of_tracks_.resize(tracks_.size());
  of_tracks_[track].track = track;
  of_tracks_[track].voxels.push_back(voxel);
}

void Integration::lift_movers(double elapsed) {
  std::vector<TrackId> remnant_of(tracks_.size(), NONE);
  map_.each_hull([&](int32_t row, const Hull& hull) {
    const TrackId id = hull.track;
    if (!tracks_[id].is_carried && !tracks_[id].travels()) return;
    for (const int32_t member : map_.dissolve(row)) {
      const Voxel voxel = map_.voxels[member];
      const double age = view_.clock - voxel.seconds;
      // Nothing says that what was seen of it long ago has moved too.
      const bool is_old = !tracks_[id].is_carried && age > greater(view_.settings.velocity_window, 1.5 * elapsed);
      if (!voxel.is_inferred() && (is_old || has_stood(voxel, tracks_[id]))) {
        if (remnant_of[id] == NONE) tracks_[remnant_of[id] = tracks_.add(view_.seconds)].cells = 1;
        place(member, remnant_of[id], NONE);
        continue;
      }
      map_.erase(member);
      if (voxel.is_inferred() || age > view_.settings.memory) continue;
      carry(id, voxel, tracks_[id].velocity * (tracks_[id].is_carried ? elapsed : age));
    }
  });
  tracks_.each([](TrackId, Track& track) { track.is_carried |= track.travels(); });
}

// A thing that a mover brushes past may share its track. It was in the same place all along, and is hidden now.
bool Integration::has_stood(const Voxel& voxel, const Track& track) const {
  if (view_.recent.empty()) return false;
  const float detail = view_.detail(voxel.center);
  const Point way = track.velocity * (view_.seconds - view_.recent.front().seconds);
  if (way.length() < detail) return false;
  const Places place = in_all_lanes<Floats>(voxel.center);
  const float ahead = leads(view_.images, place)[0];
  if (!(ahead < -detail)) return false;
  for (const PastView* past : {&view_.recent.front(), &view_.recent[view_.recent.size() / 2], &view_.recent.back()}) {
    if (!(std::fabs(leads(past->images, place)[0]) < Tuning::SLACK * detail)) return false;
  }
  // A side that slides along itself was there too, but also where it has come from.
  return leads(view_.recent.front().images, in_all_lanes<Floats>(voxel.center - way))[0] > detail;
}

// A lost object spreads by its velocity's error. It cannot have come into the open unseen, so it stops at the shadow's
// edge.
void Integration::carry(TrackId id, Voxel voxel, Point shift) {
  const Track& track = tracks_[id];
  const bool is_lost = track.seen < view_.seconds;
  if (is_lost && track.moves()) {
    shift = shift +
            (voxel.center + shift - track.centroid).unit() * (shift.length() * track.error / track.velocity.length());
  }
  const Floats ahead = leads(view_.images, places_from(0, 2, [&](Size i) { return voxel.center + shift * (1 - i); }));
  const float depth = -view_.detail(voxel.center) / 2;
  // Out of view nothing would ever correct a guess, and the longer it has moved there, the less is known of its place.
  if (ahead[0] == -INFINITY && view_.clock - voxel.seconds > greater(track.coast(), view_.settings.velocity_window))
    return;
  if (ahead[0] <= depth) {
    voxel.center = voxel.center + shift;
  } else if (!is_lost || ahead[1] > depth) {
    return;
  }
  carried_.push_back({id, voxel});
}

void Integration::add_carried() {
  for (auto& [track, voxel] : carried_) {
    voxel.key = key_at(view_, voxel.center, view_.settings.cluster_gap);
    if (map_.find(voxel.key) == NONE) place(map_.insert(voxel), track, NONE);
  }
}

// Two planes may share a voxel, and only the first has lent it its axes.
Extent Integration::extent_in(int32_t row, const Tile& tile, Point center) const {
  const Axes& axes = map_.axes_of(row);
  return Extent::around(axes * (center - map_.voxels[row].center), reaches_along(axes, tile.axes, tile.extent.half()));
}

// What the rays have passed on their way to the surface, as it shows now, was put there by an error of pose.
void Integration::trim_passed(int32_t row, const Extent& shown) {
  const Voxel& voxel = map_.voxels[row];
  const Point ray = view_.ray_to(voxel.center);
  const float range = ray.length(), cosine = ray.dot(map_.axes_of(row).c) / range, side = cosine < 0 ? 1 : -1;
  const float passed =
      Tuning::PASSED * view_.settings.detail * view_.growth_at(range) * greater(std::fabs(cosine), 0.1f);
  const float front = greater(side * shown.low.z, side * shown.high.z) + passed;
  const float excess = lesser(voxel.half.z - front, voxel.half.z);
  if (excess > 0 && !view_.images.empty()) map_.trim(row, side, excess);
}

void Integration::add_tiles(const Surfaces& surfaces) {
  const std::vector<Facet>& facets = surfaces.facets.all;
  for (const Facet& facet : facets) of_facets_.push_back({SURFACE, facet.is_ground, {}});
  std::vector<int32_t> ground_votes(map_.hulls.size());
  for (const Tile& tile : surfaces.tiles) {
    if (tile.is_empty()) continue;
    const Point center = tile.origin + tile.axes.transposed() * tile.extent.center();
    int32_t row = tile.voxel;
    if (!map_.still_has(row, tile.key)) row = map_.find(tile.key);
    if (row == NONE) {
      if (const int32_t coarser = map_.find(tile.key.coarser());
          coarser != NONE && map_.voxels[coarser].seconds < view_.clock)
        trim_passed(coarser, extent_in(coarser, tile, center));
      row = map_.insert_tile(voxel_of(tile.key, center, tile.extent.half(), view_.clock), tile.axes);
      const auto is_along = [&](const Hull& hull) {
        return std::fabs(as_point(hull.shape.axes.c).dot(tile.normal)) > Tuning::LEVEL;
      };
      // A platform's top is parallel to the floor's slab too, which may go on under it.
      const auto is_level_with = [&](const Hull& hull) {
        return is_along(hull) && std::fabs(hull.shape.inward(as_vec(center)).z) <=
                                     hull.shape.half.z + 2 * surfaces.facets.tolerances[tile.cell].least;
      };
      int32_t hull = surfaces.slab_of[tile.cell];
      if (hull == NONE || !is_along(map_.hulls[hull])) {
        hull =
            slabs_.nearest(map_, center, surfaces.cells.side_of(surfaces.cells[tile.cell]), NONE, is_level_with).hull;
      }
      if (hull == NONE) {
        of_facets_[tile.facet].voxels.push_back(row);
        continue;
      }
      map_.attach(row, slabs_.holder(map_, row, hull, is_along));
    } else {
      const bool is_first = map_.voxels[row].seconds < view_.clock;  // or a trim could cut off present returns
      map_.widen(row, extent_in(row, tile, center), view_.clock);    // which may move its centre
      if (is_first) trim_passed(row, extent_in(row, tile, center));
    }
    const int32_t hull = map_.voxels[row].hull;
    if (tile.facet != NONE && hull != NONE) ground_votes[hull] += facets[tile.facet].is_ground ? 1 : -1;
  }
  map_.each_hull(
      [&](int32_t row, Hull& hull) { hull.is_ground = ground_votes[row] ? ground_votes[row] > 0 : hull.is_ground; });
}

void Integration::add_cells(const Clusters& clusters, const Association& association,
                            const std::vector<Claim>& claims) {
  std::vector<const Claim*> claim_of(tracks_.size());
  for (const Claim& claim : claims) claim_of[claim.track] = claim.is_whole ? &claim : nullptr;
  new_voxel_of_.assign(clusters.cells.size(), NONE);
  std::vector<std::pair<int32_t, TrackId>> moved;
  for (Size index = 0; index < clusters.cells.size(); ++index) {
    const Cell& cell = clusters.cells[index];
    const TrackId owner = association.owner_of[index];
    const Extent extent{cell.low, cell.high};
    if (owner == NONE || (claim_of[owner] && Gauge(claim_of[owner]->shape)(extent.center(), extent.half()) <= 1))
      continue;
    const int32_t row = clusters.voxel_of[index];
    if (!map_.still_has(row, cell.key)) {
      const int32_t voxel = map_.insert(voxel_of(cell.key, extent.center(), extent.half(), view_.clock));
      map_.voxels[voxel].doubts = clusters.doubts[index];
      if (!claim_of[owner]) new_voxel_of_[index] = voxel;
      place(voxel, owner, association.hull_at[index]);
      continue;
    }
    Voxel& voxel = map_.voxels[row];
    voxel.doubts = clusters.doubts[index];
    if (voxel.hull != NONE && map_.hulls[voxel.hull].track != owner && !tracks_[owner].is_dust) {
      map_.detach(row);
      moved.push_back({row, owner});
    }
    map_.widen(row, {cell.low - voxel.center, cell.high - voxel.center}, view_.clock);
  }
  map_.sweep();
  for (const auto& [row, owner] : moved) place(row, owner, NONE);
}

void Integration::add_claim(const Claim& claim) {
  std::vector<int32_t> taken;
  for (const int32_t row : claim.rows) {
    const VoxelKey key = key_at(view_, view_[row], view_.settings.cluster_gap);
    int32_t voxel = map_.find(key);
    if (voxel == NONE) {
      taken.push_back(voxel = map_.insert(voxel_of(key, view_[row], {}, view_.clock)));
    } else if (const Voxel& known = map_.voxels[voxel];
               known.seconds < view_.clock && known.hull != NONE && map_.hulls[known.hull].track != claim.track) {
      map_.detach(voxel);
      taken.push_back(voxel);
    }
    map_.voxels[voxel].doubts = 0;
    map_.widen(voxel, Extent::around(view_[row] - map_.voxels[voxel].center, {}), view_.clock);
  }
  map_.sweep();
  for (const int32_t voxel : taken) place(voxel, claim.track, NONE);
}

void Integration::add_remains(const Remains& remains) {
  TrackId track = tracks_.find(remains.number);
  if (track == NONE || tracks_[track].is_claimed || tracks_[track].is_carried)
    tracks_[track = tracks_.add(view_.seconds)].cells = 1;
  for (const Point at : remains.places) {
    const VoxelKey key = key_at(view_, at, view_.settings.cluster_gap);
    if (const int32_t row = map_.find(key); row != NONE) {
      map_.widen(row, Extent::around(at - map_.voxels[row].center, {}), map_.voxels[row].seconds);
    } else {
      place(map_.insert(voxel_of(key, at, {}, std::nextafter(view_.clock, 0.0))), track, NONE);
    }
  }
}

void Integration::add_feet(const Clusters& clusters, const Association& association, const Surfaces& surfaces) {
  std::vector<uint8_t> has_new(clusters.count);
  for (Size cell = 0; cell < clusters.cells.size(); ++cell) {
    if (new_voxel_of_[cell] != NONE) has_new[clusters.cluster_of[cell]] = clusters.cluster_of[cell] != clusters.dust;
  }
  const auto supports = supports_of(view_, clusters, surfaces, has_new);
  for (Size cell = 0; cell < clusters.cells.size(); ++cell) {
    const int32_t parent = new_voxel_of_[cell];
    for (int k = 0; k < 2 && parent != NONE && supports[clusters.cluster_of[cell]][k] != NONE; ++k) {
      const Facet& facet = surfaces.facets.all[supports[clusters.cluster_of[cell]][k]];
      const TrackId owner = association.owner_of[cell];
      const Point top = clusters.cells[cell].mean;
      const float height = facet.height(top), detail = view_.detail(top), low = view_.settings.support_height;
      if (height <= 0 || (view_.images.empty() && height > low)) continue;
      const Point drop = facet.normal * height;
      const VoxelKey key = key_at(view_, top - drop, view_.settings.cluster_gap).in_layer(FOOT);
      // One that has a shape already is left as it is, or each new view would have that remade.
      const int32_t known = map_.find(key);

      if (known != NONE && map_.voxels[known].hull != NONE) continue;
      const bool is_low = view_.images.empty() || height <= lesser(detail, low);
      if (!is_low && is_way_free(view_, top, drop, tracks_[owner].centroid, Tuning::SLACK * detail)) continue;
      const Point outer = outer_corner(map_.voxels[parent], tracks_[owner].centroid, facet.normal);
      Voxel foot = voxel_of(key, outer - facet.normal * facet.height(outer), {}, view_.clock);
      if (known != NONE) {
        map_.widen(known, Extent::around(foot.center - map_.voxels[known].center, {}), view_.clock);
        continue;
      }
      foot.parent = parent;
      foot.parent_serial = map_.voxels[parent].serial;
      place(map_.insert(foot), owner, NONE);
    }
  }
}

std::vector<Loose> Integration::take_loose() {
  for (Loose& loose : of_tracks_) of_facets_.push_back(std::move(loose));
  return std::move(of_facets_);
}
