#include "segment/facets.h"

#include <utility>

#include "math/eigen.h"
#include "math/groups.h"
#include "math/rectangle.h"

namespace {

struct Flat {
  Point center, normal;
  explicit Flat(const Plane& plane) : center(as_point(plane.center)), normal(as_point(plane.normal)) {}
};

class Grower {
 public:
  Grower(const Cells& cells, Facets& facets)
      : cells_(cells),
        facets_(facets),
        beyond_(cells.size(), {&cells.jumps}),
        met_(cells.size(), NONE),
        tried_(cells.size()) {}

  void grow_from(int32_t seed) {
    if (tried_[seed]) return;
    Moments moments(as_vec(cells_[seed].mean));
    add(seed, moments);
    for (const int32_t other : facets_.linked.of(seed)) add(other, moments);
    const Plane start(moments);
    const float least = facets_.tolerances[seed].least;
    Flat flat(start);
    if (!(start.width > greater<double>(least * least, 9 * start.thickness)) || !is_flat(flat, seed, 0)) return;

    const int32_t facet = facets_.all.size();
    members_.assign(1, seed);
    facets_.of_cell[seed] = facet;
    for (size_t next = 0, fitted = 4; next < members_.size(); ++next) {
      for (const Neighbours* neighbours : {&std::as_const(facets_.linked), &beyond_}) {
        for (const int32_t other : neighbours->of(members_[next])) {
          if (facets_.of_cell[other] != NONE || met_[other] == seed || excess(flat, other) > 0) continue;
          met_[other] = seed;
          if (!is_flat(flat, other, Tuning::MOST_BEND)) continue;
          members_.push_back(other);
          facets_.of_cell[other] = facet;
          add(other, moments);
        }
      }
      if (4 * members_.size() <= 5 * fitted) continue;
      flat = Flat(Plane(moments));
      fitted = members_.size();
    }
    const bool is_large = members_.size() >= Tuning::FEWEST_CELLS;
    for (const int32_t member : members_) {
      tried_[member] = true;
      facets_.of_cell[member] = is_large ? facet : NONE;
    }
    flat = Flat(Plane(moments));
    if (is_large) facets_.all.push_back({{}, flat.center, flat.normal, members_});
  }

 private:
  const Cells& cells_;
  Facets& facets_;
  const Neighbours beyond_;
  std::vector<int32_t> members_, met_;  // the last seed whose facet has looked at each cell
  std::vector<uint8_t> tried_;

  void add(int32_t cell, Moments& moments) const { moments.add(as_vec(cells_[cell].mean), cells_[cell].count); }

  float excess(const Flat& flat, int32_t cell) const {
    const Tolerance& tolerance = facets_.tolerances[cell];
    return std::fabs(flat.normal.dot(cells_[cell].mean - flat.center)) -
           greater(tolerance.least, tolerance.noise_across(flat.normal));
  }

  // Whether nothing rises beside it by more than the slope. Stray returns do not count.
  bool is_flat(const Flat& flat, int32_t cell, float slope) const {
    if (excess(flat, cell) > 0) return false;
    int all = cells_[cell].count, rising = 0;
    for (const int32_t other : facets_.linked.of(cell)) {
      const Point step = cells_[other].mean - cells_[cell].mean;
      const float over = greater(excess(flat, other), 0.f);
      all += cells_[other].count;
      rising += cells_[other].count * (over * over > slope * slope * step.dot(step));
    }
    return rising <= Tuning::STRAY * all;
  }
};

// The densest cells first. After the first thousands, every third will do.
std::vector<int32_t> seeds_of(const Cells& cells) {
  constexpr int DENSEST = 1023, ALL = 5000;
  std::vector<int32_t> starts(DENSEST + 2), order(cells.size()), seeds;
  const auto bin = [&](int32_t cell) { return DENSEST - lesser(cells[cell].count, DENSEST); };
  for (int32_t cell = 0; cell < cells.size(); ++cell) ++starts[bin(cell) + 1];
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  for (int32_t cell = 0; cell < cells.size(); ++cell) order[starts[bin(cell)]++] = cell;
  for (Size i = 0; i < cells.size(); i += i < ALL ? 1 : 3) seeds.push_back(order[i]);
  return seeds;
}

}  // namespace

void Facets::grow(const View& view, const Cells& cells) {
  all.clear();
  of_cell.assign(cells.size(), NONE);
  tolerances.clear();
  linked = Neighbours(cells.size(), {&cells.links, &cells.slants});
  Vec middle{};
  for (const Cell& cell : cells.cells) {
    const Point ray = view.ray_to(cell.mean);
    const float range = ray.length(), least = view.settings.plane_tolerance * view.growth_at(range);
    tolerances.push_back({range, least, ray * (view.noise_at(range) / (range + 1e-30f))});
    middle = middle + as_vec(cell.mean) * (1.0 / cells.size());
  }
  Grower grower(cells, *this);
  for (const int32_t seed : seeds_of(cells)) grower.grow_from(seed);

  const auto ray_to = [&](Point place) { return view.images.empty() ? place - as_point(middle) : view.ray_to(place); };
  for (Facet& facet : all) {
    if (ray_to(facet.center).dot(facet.normal) > 0) facet.normal = facet.normal * -1;
    const auto mean = [&](Size i) { return cells[facet.cells[i]].mean; };
    const Size count = facet.cells.size();
    Shape& box = facet.rectangle = box_around(rectangle_axes(as_vec(facet.normal).unit(), count, mean), count, mean);
    box.center = box.center - box.axes.c * facet.height(as_point(box.center));
    box.half.z = 0;
  }
  std::stable_sort(all.begin(), all.end(), [](auto& a, auto& b) { return a.cells.size() > b.cells.size(); });
  // A lidar's ring is itself a plane, seen edge-on.
  keep([&](const Facet& facet) {
    return view.images.empty() || ray_to(facet.center).unit().dot(facet.normal) < -0.02f;
  });
}

void Facets::join_into_sheets(const View& view, const Cells& cells) {
  // A narrow facet must bend less, for it may be a false ramp up the edge of a book or a pallet.
  std::vector<float> cosines;
  for (const Facet& facet : all) {
    const float cells_across = 1 + 2 * facet.rectangle.half.y / (tile_side(view.settings) * view.growth(facet.center));
    cosines.push_back(std::cos(Tuning::MOST_BEND * lesser(cells_across / Tuning::FEWEST_CELLS, 1.f)));
  }
  Votes votes;
  for (const Links* links : {&cells.links, &cells.slants, &cells.jumps}) {
    for (const auto [in_a, in_b] : *links) {
      const int32_t a = of_cell[in_a], b = of_cell[in_b];
      if (a == b || a == NONE || b == NONE) continue;
      const float step = lesser(std::fabs(all[a].height(cells[in_b].mean)), std::fabs(all[b].height(cells[in_a].mean)));
      const bool is_smooth =
          all[a].normal.dot(all[b].normal) > greater(cosines[a], cosines[b]) &&
          step < greater(1.5f * tolerances[in_a].least, tolerances[in_a].noise_across(all[a].normal));
      votes.add(lesser(a, b), greater(a, b), is_smooth ? 1 : -1);
    }
  }
  Groups sheets(all.size());
  for (const auto [a, b, sum] : votes.sums()) {
    if (sum > 0) sheets.join(a, b);
  }
  std::vector<int32_t> sheet_of;
  sheet_count = sheets.number(sheet_of);
  for (size_t row = 0; row < all.size(); ++row) all[row].sheet = sheet_of[row];
}
