#include "segment/clusters.h"

#include "math/groups.h"

void Clusters::find(const View& view, const Map& map, const std::vector<Run>& stretches, Point up, Size returns) {
  cells.read(view, stretches, view.settings.cluster_gap, up);
  linked = Neighbours(cells.size(), {&cells.links, &cells.slants});
  map.find_all(
      cells.size(), [&](Size cell) { return cells[cell].key; }, voxel_of);
  connect(view);
  adopt_strays();

  Size speckle = 0;
  for (Size cell = 0; cell < cells.size(); ++cell) speckle += cluster_of[cell] == NONE ? cells[cell].count : 0;
  dust = speckle > greater<Size>(Tuning::MOST_SPECKLE * returns, view.settings.min_points - 1) ? count++ : NONE;
  std::replace(cluster_of.begin(), cluster_of.end(), NONE, dust);
}

void Clusters::connect(const View& view) {
  Groups groups(cells.size());
  for (const auto [a, b] : cells.links) groups.join(a, b);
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

// A stray return belongs to a cluster nearby, as a leaf does to its tree.
void Clusters::adopt_strays() {
  const std::vector<int32_t> own = cluster_of;
  for (Size cell = 0; cell < cells.size(); ++cell) {
    if (own[cell] != NONE) continue;
    float least = INFINITY;
    cells.each_near(cells[cell].mean, cells[cell].key.level, 4, [&](int32_t other) {
      const float distance = (cells[other].mean - cells[cell].mean).length();
      if (own[other] == NONE || distance >= least) return;
      least = distance;
      cluster_of[cell] = own[other];
    });
  }
}
