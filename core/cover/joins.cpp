// Joining shapes: where one tight shape will do for two, and where there are more than the settings allow.
#include "cover/cover.h"

namespace {

bool are_alike(const Hull& a, const Hull& b) {
  if (a.track != b.track) return false;
  return a.track != SURFACE ||
         (a.is_ground == b.is_ground && a.shape.axes.c.dot(b.shape.axes.c) > std::cos(Tuning::MOST_BEND));
}

Piece both(const Hull& a, const Hull& b) {
  Piece piece = a.voxels;
  piece.insert(piece.end(), b.voxels.begin(), b.voxels.end());
  return piece;
}

bool may_join(const Hull& hull) { return !hull.is_stale && !hull.is_coarse && !hull.is_solid; }

}  // namespace

// Each try takes the next best neighbour: the one that lies deepest in it, or it in that.
int32_t Cover::partner_of(int32_t row, const Nearby& nearby) const {
  const Hull& hull = map_.hulls[row];
  const Point gap = all_three(view_.detail(hull.center()));
  std::vector<std::pair<float, int32_t>> candidates;
  nearby.each_meeting(map_, {hull.extent.low - gap, hull.extent.high + gap}, [&](int32_t other_row, const Hull& other) {
    if (other_row == row || !may_join(other) || !are_alike(hull, other)) return;
    const float distance = lesser(distance_to(hull.shape, other.center()), distance_to(other.shape, hull.center()));
    candidates.push_back({distance + lesser(hull.shape.half.x, other.shape.half.x) / 2, other_row});
  });
  if (Size(candidates.size()) <= hull.join_tries) return NONE;
  std::nth_element(candidates.begin(), candidates.begin() + hull.join_tries, candidates.end());
  return candidates[hull.join_tries].second;
}

// The smallest shapes come first, since they are cheap to try and likely to succeed.
void Cover::join(const Nearby& slabs, const Nearby& bounds) {
  constexpr int TRIES = 3, OVERHEAD = 32;  // the work of a try, in voxels
  std::vector<std::pair<int32_t, int32_t>> queue;
  map_.each_hull([&](int32_t row, const Hull& hull) {
    if (hull.join_tries < TRIES && may_join(hull))
      queue.push_back({(hull.voxels.size() + OVERHEAD / 4) << hull.join_tries, row});
  });
  const auto last = queue.begin() + lesser<size_t>(queue.size(), Tuning::JOINED_VOXELS / OVERHEAD * 2);
  std::partial_sort(queue.begin(), last, queue.end());
  Size work = Tuning::JOINED_VOXELS;
  for (auto next = queue.begin(); next < last && work > 0; ++next) {
    const int32_t row = next->second;
    Hull& hull = map_.hulls[row];
    if (!hull.is_used) continue;
    const int32_t other = partner_of(row, hull.shape.is_box ? slabs : bounds);
    hull.join_tries = other == NONE ? TRIES : hull.join_tries + 1;
    if (other == NONE) continue;
    Loose loose{hull.track, hull.is_ground, both(hull, map_.hulls[other])};
    work -= OVERHEAD + loose.voxels.size();
    const Shape shape = enclose(loose.voxels, loose.track);
    if (!fits(Evidence::about(view_, map_, loose.voxels), shape, loose.voxels, Tuning::TO_MAKE)) continue;
    map_.dissolve(other);
    map_.dissolve(row);
    add_hull(shape, std::move(loose));
  }
}

// It falls with the square of the range, since the shapes themselves grow with it.
float Cover::apparent_size(Point center, float size) const {
  const float range = greater(view_.range_to(center) - size, 0.f) + view_.settings.near_range;
  return size * view_.settings.near_range / (range * range);
}

float Cover::coarsen(Size most) {
  constexpr Size WINDOW = 8;      // of hulls along the curve, among which each looks for a partner
  constexpr float UNLIKE = 1000;  // as costly is a join that takes an id, or bends a slab
  struct Pair {
    float cost;
    int32_t a, b;
  };
  float coarsest = 0;
  for (Size count = map_.hull_count(); count > most; count = map_.hull_count()) {
    std::vector<Pair> pairs;
    for (const bool slabs : {false, true}) {
      std::vector<BoxIndex::Entry> entries;
      map_.each_hull([&](int32_t row, const Hull& hull) {
        if (hull.shape.is_box == slabs) entries.push_back({hull.extent, row});
      });
      const std::vector<int32_t> order = BoxIndex(std::move(entries)).rows();
      for (size_t i = 0; i + 1 < order.size(); ++i) {
        const Hull& a = map_.hulls[order[i]];
        Pair best{INFINITY, order[i], order[i + 1]};
        for (size_t k = i + 1; k < lesser(i + 1 + WINDOW, order.size()); ++k) {
          const Hull& b = map_.hulls[order[k]];
          Extent extent = a.extent;
          extent.add(b.extent);
          const float cost = apparent_size(extent.center(), extent.half().length()) * (are_alike(a, b) ? 1
                                                                                       : slabs         ? UNLIKE
                                                                                                       : 2);
          if (cost < best.cost) best = {cost, order[i], order[k]};
        }
        pairs.push_back(best);
      }
    }
    if (pairs.empty()) break;
    std::stable_sort(pairs.begin(), pairs.end(), [](Pair p, Pair q) { return p.cost < q.cost; });
    pairs.resize(pairs.size() / 4 + 1);
    std::vector<uint8_t> is_done(map_.hulls.size());
    for (const auto [cost, a, b] : pairs) {
      if (is_done[a] || is_done[b] || map_.hull_count() <= most - most / 50) continue;
      is_done[a] = is_done[b] = true;
      const Hull &first = map_.hulls[a], &second = map_.hulls[b];
      tracks_[first.track].has_changed = tracks_[second.track].has_changed = true;
      const TrackId track = first.voxels.size() < second.voxels.size() ? second.track : first.track;
      Loose loose{track, first.is_ground && second.is_ground, both(first, second)};
      const Shape shape = enclose(loose.voxels, track);
      map_.dissolve(b);
      map_.dissolve(a);
      add_hull(shape, std::move(loose)).is_coarse = true;
      coarsest = greater(coarsest, apparent_size(as_point(shape.center), shape.radius()));
    }
  }
  return coarsest;
}

void Cover::refine(Size most, float coarsest) {
  const bool has_room = map_.hull_count() < most - most / 5;
  std::vector<std::pair<float, int32_t>> due;
  map_.each_hull([&](int32_t row, const Hull& hull) {
    const float size = hull.is_coarse ? apparent_size(hull.center(), hull.shape.radius()) : 0;
    if (size > (has_room ? 0 : 2 * coarsest)) due.push_back({-size, row});
  });
  std::sort(due.begin(), due.end());
  due.resize(lesser<size_t>(due.size(), 1 + most / 100));
  for (const auto& [size, row] : due) {
    map_.hulls[row].is_coarse = false;
    map_.hulls[row].is_stale = true;
  }
}
