#include "track/association.h"

#include "math/groups.h"

namespace {

// A cluster or a claim that is looking for a track.
struct Orphan {
  Point centroid;
  float radius;
  TrackId* track;
  bool is_known = false;  // so it can only be a thing that has just left its place, or never stood
};

Orphan orphan_of(const Moments& moments, TrackId* track) {
  return {as_point(moments.mean()), float(std::sqrt(greater(moments.covariance().trace(), 0.0))), track};
}

class Associator {
 public:
  Associator(const View& view, const Map& map, const Nearby& bounds, const Clusters& clusters,
             std::vector<Claim>& claims, Tracks& tracks, Association& result)
      : view_(view),
        map_(map),
        bounds_(bounds),
        clusters_(clusters),
        cells_(clusters.cells),
        claims_(claims),
        tracks_(tracks),
        owner_of_(result.owner_of),
        hull_at_(result.hull_at),
        members_(clusters.count),
        heir_(clusters.count, NONE) {}

  void run() {
    tracks_.each([&](TrackId id, Track& track) {
      track.is_claimed = false;
      if (track.is_new()) tracks_.erase(id);
    });
    for (Claim& claim : claims_) {
      claim.track = tracks_.find(claim.number);
      if (claim.track != NONE) tracks_[claim.track].is_claimed = true;
    }
    look_up_cells();
    for (Claim& claim : claims_) {
      if (claim.track == NONE) inherit(claim);
    }
    drop_weak_ties();
    match_orphans();
    for (int32_t cluster = 0; cluster < clusters_.count; ++cluster) spread(cluster);
  }

 private:
  static constexpr TrackId OWN = -2;  // as an heir: the cluster is to get a new track
  const View& view_;
  const Map& map_;
  const Nearby& bounds_;
  const Clusters& clusters_;
  const Cells& cells_;
  std::vector<Claim>& claims_;
  Tracks& tracks_;
  std::vector<TrackId>& owner_of_;
  std::vector<int32_t>& hull_at_;
  std::vector<std::vector<int32_t>> members_;  // of each cluster
  std::vector<TrackId> heir_;                  // of a whole cluster; NONE where its known cells decide
  const double lately_ = view_.recent.empty() ? -INFINITY : view_.recent.front().seconds;
  std::vector<int32_t> returns_;  // in the known cells of each track
  TrackId dust_ = NONE;

  Nearby::Found nearest_bound(Point place, int32_t likely) const {
    return bounds_.nearest(map_, place, view_.detail(place), likely, [](const Hull&) { return true; });
  }

  // A mover's voxels are still where it was, but its shapes are where it is expected.
  void look_up_cells() {
    owner_of_.assign(cells_.size(), NONE);
    hull_at_.assign(cells_.size(), NONE);
    returns_.assign(tracks_.size(), 0);
    int32_t last = NONE;
    for (int32_t cell = 0; cell < cells_.size(); ++cell) {
      const int32_t cluster = clusters_.cluster_of[cell], voxel = clusters_.voxel_of[cell];
      if (cluster == NONE) continue;
      members_[cluster].push_back(cell);
      TrackId track = voxel == NONE ? NONE : map_.hulls[map_.voxels[voxel].hull].track;
      if (voxel != NONE) last = map_.voxels[voxel].hull;
      if (track == NONE || tracks_[track].is_carried) {
        const Nearby::Found found = nearest_bound(cells_[cell].mean, last);
        hull_at_[cell] = found.hull;
        if (found.hull != NONE) last = found.hull;
        track = found.distance <= cells_.side_of(cells_[cell]) / 2 ? map_.hulls[found.hull].track : NONE;
      }
      if (track == NONE || tracks_[track].is_dust) continue;
      owner_of_[cell] = track;
      returns_[track] += cells_[cell].count;
    }
  }

  // A new ellipsoid has the id of what stood in its place, if that was little more than it.
  void inherit(Claim& claim) {
    const Size size = claim.rows.size(), count = lesser<Size>(size, 32);
    Votes votes;
    for (Size i = 0; i < count; ++i) {
      const Point place = view_[claim.rows[spread_row(i, count, size)]];
      const Nearby::Found found = nearest_bound(place, NONE);
      if (found.distance <= Tuning::SLACK * view_.detail(place)) votes.add(map_.hulls[found.hull].track, 0, 1);
    }
    for (const auto [track, unused, sum] : votes.sums()) {
      if (2 * sum <= count || tracks_[track].is_claimed || returns_[track] > size) continue;
      claim.track = track;
      tracks_[track].is_claimed = true;
    }
  }

  // Whether a fifth of the cells are where it was lately seen free.
  bool has_entered(const std::vector<int32_t>& members) const {
    if (view_.recent.empty()) return false;
    const Size size = members.size(), count = lesser<Size>(size, 32);
    const auto mean = [&](Size i) { return cells_[members[spread_row(i, count, size)]].mean; };
    return count_free(view_.recent.front().images, count, view_.doubt_at(mean(0)), mean) > greater<Size>(count / 5, 2);
  }

  // Leaves each cluster the known cells that speak for it. The others' tracks merely overlap it.
  void drop_weak_ties() {
    std::vector<int32_t> most(tracks_.size());
    Votes votes;
    for (int32_t cluster = 0; cluster < clusters_.count; ++cluster) {
      for (const int32_t cell : members_[cluster]) {
        if (owner_of_[cell] != NONE) votes.add(cluster, owner_of_[cell], 1);
      }
    }
    const std::vector<Votes::Vote>& ties = votes.sums();
    for (const auto [cluster, id, sum] : ties) most[id] = greater(most[id], sum);
    std::vector<uint8_t> has_mover(clusters_.count);
    for (const auto [cluster, id, sum] : ties) {
      const Track& track = tracks_[id];
      const std::vector<int32_t>& members = members_[cluster];
      const Size size = members.size();
      bool holds = !track.is_claimed && cluster != clusters_.dust;
      if (holds && track.is_carried) {
        // What comes out of a mover's shadow is no part of it, unless it has moved too.
        holds = sum >= Tuning::OVERLAP * lesser<Size>(size, track.cells) &&
                (sum == most[id] || 2 * sum > size || has_entered(members));
      } else if (holds && !track.moves() && track.voxels * Tuning::OVERLAP > size) {
        holds = !has_entered(members);  // a small part of something that stands has come away
      }
      for (size_t i = 0; i < members.size() && !holds; ++i) {
        if (owner_of_[members[i]] == id) owner_of_[members[i]] = NONE;
      }
      has_mover[cluster] |= holds && track.moves();
    }
    // A mover takes no id from the places that it passes through.
    for (int32_t cell = 0; cell < cells_.size(); ++cell) {
      if (owner_of_[cell] != NONE && has_mover[clusters_.cluster_of[cell]] && !is_fresh(cell)) owner_of_[cell] = NONE;
    }
  }

  // Whether a known cell is where its object moves, or was hit a moment ago.
  bool is_fresh(int32_t cell) const {
    const int32_t voxel = clusters_.voxel_of[cell];
    return tracks_[owner_of_[cell]].moves() || (voxel != NONE && map_.voxels[voxel].seconds >= lately_);
  }

  // The ellipsoid that the cluster is a stalk, a tip or noise of, or NONE.
  int32_t claim_around(const std::vector<int32_t>& members) const {
    constexpr double CRUMBS = 1.35;  // radii from the centre
    int32_t nearest = NONE;
    for (const int32_t cell : members) {
      double least = CRUMBS * CRUMBS;
      for (size_t row = 0; row < claims_.size(); ++row) {
        const Vec local = claims_[row].shape.inward(as_vec(cells_[cell].mean)).over(claims_[row].shape.half);
        if (local.dot(local) >= least) continue;
        least = local.dot(local);
        nearest = row;
      }
      if (least == CRUMBS * CRUMBS) return NONE;
    }
    return nearest;
  }

  // What is hardly known gets the nearest track of its size that has left its place, or else a new one.
  void match_orphans() {
    std::vector<Orphan> orphans;
    std::vector<uint8_t> is_busy(tracks_.size());
    std::vector<int32_t> claim_of(clusters_.count, NONE);
    for (Claim& claim : claims_) {
      if (claim.track != NONE || claim.rows.empty()) continue;
      Moments moments(as_vec(view_[claim.rows[0]]));
      for (const int32_t row : claim.rows) moments.add(as_vec(view_[row]), 1);
      orphans.push_back(orphan_of(moments, &claim.track));
    }
    for (int32_t cluster = 0; cluster < clusters_.count; ++cluster) {
      const std::vector<int32_t>& members = members_[cluster];
      if (cluster == clusters_.dust || (claim_of[cluster] = claim_around(members)) != NONE) continue;
      Size known = 0, fresh = 0;
      for (const int32_t cell : members) {
        known += owner_of_[cell] != NONE;
        fresh += owner_of_[cell] != NONE && is_fresh(cell);
      }
      if (3 * fresh >= Size(members.size())) {
        for (const int32_t cell : members) is_busy[greater(owner_of_[cell], SURFACE)] = true;
        continue;
      }
      const auto moves = [&](int32_t cell) { return owner_of_[cell] != NONE && tracks_[owner_of_[cell]].moves(); };
      const bool has_come = 3 * known < Size(members.size()) && std::none_of(members.begin(), members.end(), moves) &&
                            has_entered(members);
      if (!known || has_come) heir_[cluster] = OWN;
      if (!known && clusters_.is_crumb[cluster]) continue;
      Moments moments(as_vec(cells_[members[0]].mean));
      for (const int32_t cell : members) moments.add(as_vec(cells_[cell].mean), cells_[cell].count);
      orphans.push_back(orphan_of(moments, &heir_[cluster]));
      orphans.back().is_known = known;
    }
    match_nearest(orphans, is_busy);

    for (Claim& claim : claims_) {
      if (claim.track == NONE) claim.track = tracks_.add(view_.seconds);
      tracks_[claim.track].is_claimed = true;
    }
    for (int32_t cluster = 0; cluster < clusters_.count; ++cluster) {
      if (heir_[cluster] == OWN)
        heir_[cluster] = clusters_.is_crumb[cluster] ? dust_track() : tracks_.add(view_.seconds);
      if (claim_of[cluster] != NONE) heir_[cluster] = claims_[claim_of[cluster]].track;
    }
    if (clusters_.dust != NONE) heir_[clusters_.dust] = dust_track();
  }

  void match_nearest(const std::vector<Orphan>& orphans, std::vector<uint8_t>& is_busy) {
    struct Pair {
      float cost;
      int32_t orphan;
      TrackId track;
    };
    std::vector<Pair> pairs;
    tracks_.each([&](TrackId id, const Track& track) {
      // One that stood, and whose place is hidden now, is still there.
      const bool stood = !track.moves() && (track.has_velocity || track.seen < lately_);
      const bool stays = view_.settings.remembers() && stood && !track.has_left && 2 * track.voxels > track.cells;
      if (stays || is_busy[id] || track.is_claimed || track.is_dust) return;
      for (int32_t row = 0; row < Size(orphans.size()); ++row) {
        const Orphan& orphan = orphans[row];
        const Point way = orphan.centroid - track.centroid;
        if (way.absolute().most() > view_.settings.max_distance + track.radius) continue;
        if (orphan.is_known && !((!stood || track.has_left) && 2 * track.radius > orphan.radius)) continue;
        const float miss = way.length() + std::fabs(orphan.radius - track.radius);
        const float cost = miss / (view_.settings.max_distance + lesser(orphan.radius, track.radius) + 1e-12f);
        if (cost < 1) pairs.push_back({cost + 0.02f * lesser(track.absences, 5), row, id});
      }
    });
    std::stable_sort(pairs.begin(), pairs.end(), [](Pair a, Pair b) { return a.cost < b.cost; });
    for (const auto [cost, orphan, track] : pairs) {
      if (is_busy[track] || *orphans[orphan].track > SURFACE) continue;
      *orphans[orphan].track = track;
      is_busy[track] = true;
    }
  }

  // Speckle and crumbs share one.
  TrackId dust_track() {
    if (dust_ != NONE) return dust_;
    tracks_.each([&](TrackId id, const Track& track) { dust_ = track.is_dust ? id : dust_; });
    if (dust_ == NONE) dust_ = tracks_.add(view_.seconds);
    tracks_[dust_].is_dust = true;
    return dust_;
  }

  // Whether a place is far beyond all that is known of the track, as the rest of a wall is from a person beside it.
  bool is_out_of_reach(TrackId id, Point place) const {
    const Track& track = tracks_[id];
    return (place - track.centroid).length() > 2 * track.box.radius() + 2 * view_.settings.max_distance;
  }

  // Owners spread along the links, the nearest first. Adopted strays have no links, and go to the last.
  void spread(int32_t cluster) {
    const std::vector<int32_t>& members = members_[cluster];
    std::vector<int32_t> queue;
    for (const int32_t cell : members) {
      const bool stands = owner_of_[cell] != NONE && is_fresh(cell) && !tracks_[owner_of_[cell]].moves();
      if (heir_[cluster] != NONE && (!stands || tracks_[heir_[cluster]].is_claimed)) owner_of_[cell] = heir_[cluster];
      if (heir_[cluster] == NONE && owner_of_[cell] != NONE) queue.push_back(cell);
    }
    if (queue.empty()) return;
    const auto is_far = [&](int32_t cell) {
      return owner_of_[cell] == NONE && is_out_of_reach(owner_of_[queue[0]], cells_[cell].mean);
    };
    const Size known = greater<Size>(queue.size(), tracks_[owner_of_[queue[0]]].voxels / 4);
    const bool is_dwarfed =
        Size(members.size()) > 2 * known && std::count_if(members.begin(), members.end(), is_far) > known;
    for (size_t next = 0; next < queue.size() && queue.size() < members.size() && !is_dwarfed; ++next) {
      for (const int32_t other : clusters_.linked.of(queue[next])) {
        if (owner_of_[other] != NONE || clusters_.cluster_of[other] != cluster) continue;
        owner_of_[other] = owner_of_[queue[next]];
        queue.push_back(other);
      }
    }
    const TrackId last = is_dwarfed ? tracks_.add(view_.seconds) : owner_of_[queue.back()];
    for (const int32_t cell : members) {
      if (owner_of_[cell] == NONE) owner_of_[cell] = last;
    }
  }
};

}  // namespace

void Association::run(const View& view, const Map& map, const Nearby& bounds, const Clusters& clusters,
                      std::vector<Claim>& claims, Tracks& tracks) {
  Associator(view, map, bounds, clusters, claims, tracks, *this).run();
  starts.assign(tracks.size() + 2, 0);
  cells.assign(tracks.size(), 0);
  new_cells.assign(tracks.size(), 0);
  for (const Claim& claim : claims) starts[claim.track + 2] += claim.rows.size();
  for (Size cell = 0; cell < clusters.cells.size(); ++cell) {
    const TrackId owner = greater(owner_of[cell], SURFACE);  // whose returns are then the speckle
    starts[owner + 2] += clusters.cells[cell].count;
    cells[owner] += 1;
    new_cells[owner] += clusters.voxel_of[cell] == NONE || tracks[owner].is_carried;
  }
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  rows.resize(starts.back());
  for (const Claim& claim : claims) {
    for (const int32_t row : claim.rows) rows[starts[claim.track + 1]++] = row;
  }
  for (const Run run : clusters.cells.runs) {
    int32_t& next = starts[greater(owner_of[run.cell], SURFACE) + 1];
    std::iota(&rows[next], &rows[next] + (run.end - run.start), run.start);
    next += run.end - run.start;
  }
  starts.pop_back();
}

void Association::note_contacts(const Clusters& clusters, Tracks& tracks) const {
  Votes votes;
  for (Size cell = 0; cell < clusters.cells.size(); ++cell) {
    if (owner_of[cell] != NONE) votes.add(clusters.cluster_of[cell], owner_of[cell], 1);
  }
  const std::vector<Votes::Vote>& shares = votes.sums();
  const auto size_of = [&](TrackId id) { return std::pair(greater(tracks[id].voxels, cells[id]), -tracks[id].number); };
  std::vector<TrackId> largest(clusters.count, NONE);
  for (const auto [cluster, id, sum] : shares) {
    if (largest[cluster] == NONE || size_of(id) > size_of(largest[cluster])) largest[cluster] = id;
  }
  for (const auto [cluster, id, sum] : shares) {
    if (2 * sum <= cells[id]) continue;
    const bool touches = largest[cluster] != id;
    tracks[id].together += touches ? 1 : -1;
    tracks[id].touched = touches ? largest[cluster] : NONE;
  }
}
