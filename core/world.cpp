#include "world.h"

#include <utility>

#include "map/clearing.h"
#include "map/dust.h"
#include "track/motion.h"

bool World::keep_origin_near(Vec place) {
  const Vec shift = origin - place;
  if (!(shift.length() > (std::isnan(last_seconds_) ? 0 : 65536 * view.settings.cluster_gap))) return false;
  origin = place;
  map.shift(shift);
  surfaces.ground.rectangle.center = surfaces.ground.rectangle.center + shift;
  tracks.each([&](TrackId, Track& track) {
    track.centroid = track.centroid + as_point(shift);
    track.box.center = track.box.center + shift;
    track.sightings.clear();
  });
  return true;
}

void World::begin() {
  elapsed_ = std::isnan(last_seconds_) ? 0 : view.seconds - last_seconds_;
  last_seconds_ = view.seconds;
  view.clock = greater(view.seconds, view.clock + 1e-6);
  ++view.number;
  if (!elapsed_ && !view.settings.remembers()) surfaces.ground = {};  // the clouds may be unrelated
  adopt_settings();
  merge_tracks();
  tracks.each([&](TrackId id, Track& track) {
    // However slow the sensor is, an id lasts until the next frame. Where stamps stand still, frames count.
    const bool is_over = view.seconds - track.present > view.settings.timeout || (!elapsed_ && track.absences > 5);
    if (track.absences && is_over) return tracks.erase(id);
    track.is_carried = track.travels();

    if (!track.is_claimed && view.seconds - elapsed_ - track.seen > track.coast() + 1e-9) {
      track.velocity = {};
      track.error = track.acceleration = 0;
    }
    track.centroid = track.centroid + track.velocity * elapsed_;
  });
  map.each_hull([&](int32_t, Hull& hull) {
    if (!tracks[hull.track].is_carried) return;
    hull.shape.center = hull.shape.center + as_vec(tracks[hull.track].velocity) * elapsed_;
    hull.extent = Extent::around(hull.center(), hull.extent.half());
  });

  const auto is_near = [&](const Hull& hull) {
    const float gap = greater((hull.extent.low - view.extent.high).most(), (view.extent.low - hull.extent.high).most());
    return gap <= Tuning::MOST_GROWTH * view.settings.detail;
  };
  slabs_ = Nearby(map, [&](const Hull& hull) { return hull.track == SURFACE && is_near(hull); });
  bounds_ = Nearby(map, [&](const Hull& hull) { return hull.track != SURFACE && is_near(hull); });
}

// Voxels of another size keep their returns, but their keys would name other places.
void World::adopt_settings() {
  const Point sides{view.settings.cluster_gap, tile_side(view.settings), 0};
  if ((std::exchange(sides_, sides) - sides).length() > 0) map.retire_keys();
}

void World::find_surfaces() {
  // Motion is judged against earlier views too, so a poor pose counts for as long as they do.
  const float fading = std::exp(-elapsed_ / (2 * view.settings.velocity_window + 1e-9));
  view.sway = greater(Tuning::TIMING * view.settings.turn_rate * view.settings.near_range, view.sway * fading);
  surfaces.find(view, map, slabs_, Nearby(map, [&](const Hull& hull) { return tracks[hull.track].is_carried; }));
  if (surfaces.ground.is_replaced) map.each_hull([](int32_t, Hull& hull) { hull.is_ground = false; });
  view.misfit = greater(surfaces.misfit(view), view.misfit * fading);
  // A viewpoint in the floor is the origin of a frame that the cloud was moved to. Its rays prove nothing.
  in_view_ = surfaces.ground.holds_a_sensor(view) ? std::vector<int32_t>() : hulls_in_view(view, map);
  if (view.settings.remembers()) clear_passed(view, surfaces.is_taken, in_view_, tracks, map);
  count_voxels();
}

void World::count_voxels() {
  tracks.each([](TrackId, Track& track) { track.voxels = 0; });
  map.each_hull([&](int32_t, const Hull& hull) { tracks[hull.track].voxels += hull.voxels.size(); });
  tracks[SURFACE].voxels = 0;
}

void World::find_objects(const std::vector<Run>& rest, Size returns) {
  clusters_.find(view, map, rest, surfaces, returns);
  association.run(view, map, bounds_, clusters_, claims, tracks);
}

void World::integrate(const std::vector<Remains>& remains) {
  measure_motion(view, association, claims, tracks);
  association.note_contacts(clusters_, tracks);
  for (const Claim& claim : claims) {
    if (claim.is_whole && !claim.rows.empty()) clear_within(claim.shape, view.settings.cluster_gap / 2, bounds_, map);
  }
  map.sweep();
  Integration integration(view, slabs_, bounds_, map, tracks);
  integration.lift_movers(elapsed_);
  integration.add_tiles(surfaces);
  integration.add_cells(clusters_, association, claims);
  for (const Claim& claim : claims) {
    if (!claim.is_whole) integration.add_claim(claim);
  }
  integration.add_carried();
  for (const Remains& each : remains) integration.add_remains(each);
  integration.add_feet(clusters_, association, surfaces);
  loose_ = integration.take_loose();
}

// An object that has touched a larger one for longer than it stood apart is a part of that.
void World::merge_tracks() {
  std::vector<TrackId> host_of(tracks.size(), NONE);
  tracks.each([&](TrackId id, Track& track) {
    const TrackId host = std::exchange(track.touched, NONE);
    if (host == NONE || track.together <= 0 || track.is_claimed || track.travels() != tracks[host].travels()) return;
    host_of[id] = host;
  });
  map.each_hull([&](int32_t, Hull& hull) {
    const TrackId host = host_of[hull.track];
    if (host == NONE || host_of[host] != NONE) return;
    hull.track = host;
    hull.join_tries = 0;
    tracks[host].has_changed = true;
  });
  tracks.each([&](TrackId id, const Track&) {
    if (host_of[id] != NONE && host_of[host_of[id]] == NONE) tracks.erase(id);
  });
}

std::vector<int32_t> World::remembered(double age, bool of_surfaces) {
  std::vector<int32_t> rows;
  const double earliest = view.clock - age;
  map.each_hull([&](int32_t, const Hull& hull) {
    if (hull.oldest >= earliest || (hull.track == SURFACE && !of_surfaces)) return;
    for (const int32_t row : hull.voxels) {
      const Voxel& voxel = map.voxels[row];
      if (voxel.seconds < earliest && !(of_surfaces && voxel.is_inferred())) rows.push_back(row);
    }
  });
  return rows;
}

// No voxel must seem to have a return now.
void World::postpone(double seconds) {
  for (Voxel& voxel : map.voxels) {
    if (voxel.seconds < view.clock) voxel.seconds = lesser(voxel.seconds + seconds, std::nextafter(view.clock, 0.0));
  }
}

void World::cover() {
  const auto wholes = std::count_if(claims.begin(), claims.end(), [](const Claim& claim) { return claim.is_whole; });
  const Size most = greater<Size>(view.settings.max_count - wholes, 1);
  forget(view, map);
  clear_dust(view, map);
  drop_orphans(tracks, map);
  Cover cover(view, map, tracks);
  cover.check(in_view_);
  cover.refine(most, coarsest_);
  cover.join(slabs_, bounds_);
  cover.remake_stale();
  for (Loose& loose : loose_) cover.add(std::move(loose));
  if (const float coarsest = cover.coarsen(most)) coarsest_ = coarsest;
  map.sweep();

  count_voxels();
  tracks.each([&](TrackId, Track& track) {
    const bool is_present = track.voxels || track.is_claimed;
    track.absences = is_present ? 0 : track.absences + 1;
    if (is_present) track.present = view.seconds;
  });
  describe(map, tracks);
}
