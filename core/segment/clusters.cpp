#include "segment/clusters.h"

#include "segment/speckle.h"

void Clusters::find(const View& view, const Map& map, const std::vector<Run>& stretches, const Surfaces& surfaces,
                    Size returns) {
  cells.read(view, stretches, view.settings.cluster_gap, surfaces.up());
  linked = Neighbours(cells.size(), {&cells.links, &cells.slants});
  map.find_all(
      cells.size(), [&](Size cell) { return cells[cell].key; }, voxel_of);
  Groups groups(cells.size());
  for (const auto [a, b] : cells.links) groups.join(a, b);
  std::vector<int32_t> group_of;
  const int32_t group_count = groups.number(group_of);
  connect(view, groups);
  adopt_strays(view, surfaces);
  weigh(view, map, group_of, group_count);

  std::vector<int32_t> speckle;
  Size loose = 0;
  for (int32_t cell = 0; cell < cells.size(); ++cell) {
    if (cluster_of[cell] == NONE) speckle.push_back(cell);
    loose += cluster_of[cell] == NONE ? cells[cell].count : 0;
  }
  const bool is_much = loose > greater<Size>(Tuning::MOST_SPECKLE * returns, view.settings.min_points - 1);
  const bool is_raining = is_much && are_airborne(view, cells, speckle);
  withhold_small(view, is_raining);
  dust = is_much && !is_raining ? count++ : NONE;
  for (const int32_t cell : speckle) cluster_of[cell] = dust;
  mark_crumbs(view, surfaces);
}

void Clusters::mark_crumbs(const View& view, const Surfaces& surfaces) {
  std::vector<int32_t> room(count, Tuning::CRUMB * view.settings.min_points);
  for (Size cell = 0; cell < cells.size(); ++cell) {
    if (cluster_of[cell] != NONE) room[cluster_of[cell]] -= cells[cell].count;
  }
  is_crumb.resize(count);
  for (int32_t cluster = 0; cluster < count; ++cluster) is_crumb[cluster] = room[cluster] >= 0;
  for (const Run run : cells.runs) {
    const int32_t cluster = cluster_of[run.cell];
    for (int32_t row = run.start; cluster != NONE && is_crumb[cluster] && row < run.end; ++row)
      is_crumb[cluster] = surfaces.is_near(view, row, 1.5f);
  }
}

void Clusters::connect(const View& view, Groups& groups) {
  // A slant may be chance, so it joins two groups only if most of the steps between them are slants. At an edge, a
  // step is a slant from one of its ends and a jump from the other, so a slant counts twice.
  Votes votes;
  for (const Links* links : {&cells.slants, &cells.jumps}) {
    for (const Link link : *links) {
      const int32_t a = groups.root(link.a), b = groups.root(link.b);
      if (a != b) votes.add(lesser(a, b), greater(a, b), links == &cells.slants ? 2 : -1);
    }
  }
  for (const auto [a, b, sum] : votes.sums()) {
    if (sum > 0) groups.join(a, b);
  }

  // A small group needs three neighbouring rays in a row.
  std::vector<int32_t> support(groups.number(cluster_of));
  for (Size cell = 0; cell < cells.size(); ++cell) support[cluster_of[cell]] += cells[cell].count;
  for (const int32_t cell : cells.in_row) support[cluster_of[cell]] = view.settings.min_points;
  count = 0;
  for (int32_t& each : support) each = each >= view.settings.min_points ? count++ : NONE;
  for (int32_t& cluster : cluster_of) cluster = support[cluster];
}

// A stray return belongs to a cluster nearby, as a leaf does to its tree. But not one that noise has lifted off a
// floor.
void Clusters::adopt_strays(const View& view, const Surfaces& surfaces) {
  const std::vector<int32_t> own = cluster_of;
  for (Size cell = 0; cell < cells.size(); ++cell) {
    if (own[cell] != NONE || surfaces.is_near(view, cells[cell].first, 0.25f)) continue;
    float least = INFINITY;
    cells.each_near(cells[cell].mean, cells[cell].key.level, 4, [&](int32_t other) {
      const float distance = (cells[other].mean - cells[cell].mean).length();
      if (own[other] == NONE || distance >= least) return;
      least = distance;
      cluster_of[cell] = own[other];
    });
  }
}

// A patch of neighbouring rays is real at first sight. In dust one is rare, and so is a return that comes again. Each
// group of cells is judged by itself, for a slant may tie dust to the thing behind it.
void Clusters::weigh(const View& view, const Map& map, const std::vector<int32_t>& group_of, int32_t groups) {
  constexpr int ASKED = 16;  // cells of a group
  struct Sum {
    int32_t cells = 0, known = 0, sure = 0, asked = 0, patches = 0;
    bool is_real(int fewest) const {
      return (patches >= fewest && 4 * patches > asked) || (sure >= fewest && 2 * sure > cells);
    }
  };
  std::vector<Sum> of_groups(groups), of_clusters(count);
  const auto each_sum = [&](Size cell, const auto& visit) {
    visit(of_groups[group_of[cell]]);
    if (cluster_of[cell] != NONE) visit(of_clusters[cluster_of[cell]]);
  };
  for (Size cell = 0; cell < cells.size(); ++cell) {
    const int32_t voxel = voxel_of[cell];
    const bool is_sure = voxel != NONE && !map.voxels[voxel].doubts;
    each_sum(cell, [&](Sum& sum) {
      ++sum.cells;
      sum.known += voxel != NONE;
      sum.sure += is_sure;
    });
  }
  for (Size cell = 0; cell < cells.size(); ++cell) {
    const Sum& group = of_groups[group_of[cell]];
    if (cluster_of[cell] == NONE || 2 * group.sure > group.cells || cell % (1 + group.cells / ASKED)) continue;
    const int weight = lies_in_patch(view, cells[cell]) * (1 + (cells[cell].count > 2));
    each_sum(cell, [&](Sum& sum) {
      ++sum.asked;
      sum.patches += weight;
    });
  }
  doubts.resize(cells.size());
  for (Size cell = 0; cell < cells.size(); ++cell) {
    const int32_t voxel = voxel_of[cell];
    const Sum &group = of_groups[group_of[cell]],
              &all = cluster_of[cell] == NONE ? Sum{} : of_clusters[cluster_of[cell]];
    const bool is_real = group.is_real(1) && (all.is_real(2) || group.is_real(ASKED / 2));
    const bool recurs = voxel != NONE && 2 * all.known > all.cells;
    const int former = voxel == NONE ? Voxel::MOST_DOUBTS : map.voxels[voxel].doubts;
    doubts[cell] = is_real ? 0 : greater(former - recurs, 0);
  }
  // A short slant leads from a thing's face to its top.
  std::vector<uint8_t> is_attached(groups);
  for (const auto [a, b] : cells.slants) {
    if (!doubts[a] == !doubts[b] || (cells[a].mean - cells[b].mean).length() > Tuning::TOP * cells.side_of(cells[a]))
      continue;
    is_attached[group_of[a]] = is_attached[group_of[b]] = true;
  }
  for (Size cell = 0; cell < cells.size(); ++cell) doubts[cell] *= !is_attached[group_of[cell]];
}

// One that is new counts from its second sighting on, which may be as far away as a thing goes between two frames.
// Among much rain, one that may be dust never does.
void Clusters::withhold_small(const View& view, bool is_raining) {
  if (small_frame != view.number) std::swap(small, former_small);
  small_frame = view.number;
  small.clear();
  if (!view.settings.sure_points && !is_raining) return;
  struct Sum {
    Point place;
    int32_t returns = 0;
    bool is_known = false, is_real = false;
  };
  std::vector<Sum> sums(count);
  for (Size cell = 0; cell < cells.size(); ++cell) {
    if (cluster_of[cell] == NONE) continue;
    Sum& sum = sums[cluster_of[cell]];
    sum = {cells[cell].mean, sum.returns + cells[cell].count, sum.is_known || voxel_of[cell] != NONE,
           sum.is_real || !doubts[cell]};
  }
  std::vector<int32_t> numbers;
  count = 0;
  for (const Sum& sum : sums) {
    const auto is_near = [&](Point place) { return (place - sum.place).length() <= view.settings.max_distance; };
    const bool is_small = sum.returns < view.settings.sure_points;
    if (is_small) small.push_back(sum.place);
    const bool waits = is_small && !sum.is_known && !view.recent.empty() &&
                       std::none_of(former_small.begin(), former_small.end(), is_near);
    numbers.push_back(waits || (is_raining && !sum.is_real && !sum.is_known) ? NONE : count++);
  }
  for (int32_t& cluster : cluster_of) cluster = cluster == NONE ? NONE : numbers[cluster];
}
