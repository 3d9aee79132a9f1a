// Which sheets are surfaces, and which surfaces are ground.
#include <numeric>

#include "math/rectangle.h"
#include "segment/facets.h"

namespace {

struct Sheet {
  const Facet* largest = nullptr;
  std::vector<int32_t> cells;
  Shape box;
  float side = 0;  // of its cells
  float area = 0;  // in the smallest surface's
  int known = 0, moving = 0;
  bool is_level = false, is_surface = false, is_ground = false;
};

// What its rays stand for, or without a sensor its cells.
float seen_area(const View& view, const Cells& cells, const Facets& facets, const Facet& facet) {
  if (view.images.empty()) return facet.cells.size() * tile_side(view.settings) * tile_side(view.settings);
  double cubes = 0;
  for (const int32_t cell : facet.cells) {
    const double range = facets.tolerances[cell].range;
    cubes += cells[cell].count * range * range * range;
  }
  return cubes / std::fabs(view.ray_to(facet.center).dot(facet.normal)) / view.density();
}

std::vector<Sheet> measured(const View& view, const Cells& cells, const Facets& facets,
                            const std::vector<Known>& known) {
  std::vector<Sheet> sheets(facets.sheet_count);
  for (const Facet& facet : facets.all) {
    Sheet& sheet = sheets[facet.sheet];
    if (!sheet.largest) sheet.largest = &facet;
    sheet.cells.insert(sheet.cells.end(), facet.cells.begin(), facet.cells.end());
    sheet.area += seen_area(view, cells, facets, facet);
  }
  for (Sheet& sheet : sheets) {
    const auto mean = [&](Size i) { return cells[sheet.cells[i]].mean; };
    const Size count = sheet.cells.size();
    const Mat& axes = sheet.largest->rectangle.axes;
    sheet.box = box_around(count == Size(sheet.largest->cells.size()) ? axes : rectangle_axes(axes.c, count, mean),
                           count, mean);
    sheet.side = tile_side(view.settings) * view.growth(as_point(sheet.box.center));
    const float outline = (2 * sheet.box.half.x + sheet.side) * (2 * sheet.box.half.y + sheet.side);
    sheet.area = lesser(sheet.area, outline) / view.settings.min_plane_area;
    sheet.is_level = sheet.largest->normal.dot(view.settings.up) > Tuning::LEVEL && sheet.area >= 1;
    for (const int32_t cell : sheet.cells) {
      sheet.known += known[cell] == Known::surface;
      sheet.moving += known[cell] == Known::mover;
    }
  }
  return sheets;
}

// Whether it was seen to end on two sides. One that is `lying` across the whole view is a table even so.
bool is_free_standing(const View& view, const Sheet& sheet, bool is_lying) {
  constexpr int PROBES = 8;
  const Shape& box = sheet.box;
  int ends[2] = {}, unseen[2] = {};
  for (const int across : {0, 1}) {
    for (const int side : {-1, 1}) {
      const auto beyond = [&](Size i, double far) {
        const double along = (2 * i + 1.0) / PROBES - 1;
        const Vec local = across ? Vec{along * box.half.x, side * (box.half.y + far), 0}
                                 : Vec{side * (box.half.x + far), along * box.half.y, 0};
        return as_point(box.center + box.turned_out(local));
      };
      int free = 0, unknown = 0;
      for (int i = 0; i < PROBES; i += WIDTH) {
        const auto ask = [&](double far) {
          return leads(view.images, places_from(i, PROBES, [&](Size k) { return beyond(k, far); }));
        };
        // Where rays are far apart, the edge may lie well beyond the last of them.
        const Floats near = ask(2.5 * sheet.side), far = ask(2.5 * sheet.side + 0.75 * box.half.x);
        free += __builtin_popcount(bits(greater(near, far) > sheet.side));
        unknown += __builtin_popcount(bits(near == -INFINITY));
      }
      ends[across] += 2 * free >= PROBES;
      unseen[across] += 2 * unknown > PROBES;
    }
  }
  return ends[0] * !(is_lying && unseen[1] == 2) + ends[1] * !(is_lying && unseen[0] == 2) >= 2;
}

bool carries_something(const Cells& cells, const Facets& facets, const Sheet& sheet) {
  Shape above = sheet.box;
  above.center = above.center + above.axes.c * (above.half.z + 1.5 * sheet.side);
  above.half.z = sheet.side;
  int count = 0;
  for (Size cell = 0; cell < cells.size() && count < 4; ++cell) {
    count += facets.of_cell[cell] == NONE && above.holds(as_vec(cells[cell].mean));
  }
  return count == 4;
}

// Whether a third of it is where a mover is expected, or a tenth where it was lately seen free.
bool has_moved(const View& view, const Cells& cells, const Sheet& sheet) {
  if (3 * sheet.moving > Size(sheet.cells.size())) return true;
  if (view.recent.empty()) return false;
  const Size size = sheet.cells.size(), count = lesser<Size>(size, Tuning::SAMPLES);
  const auto mean = [&](Size i) { return cells[sheet.cells[spread_row(i, count, size)]].mean; };
  return count_free(view.recent.front().images, count, view.doubt_at(as_point(sheet.box.center)), mean) >
         1 + count / 10;
}

// Of each facet that may be ground. A small sheet is no surface, unless it is much of the view and the output frame's
// origin lies in its plane, as the floor does just before a drop.
std::vector<int32_t> level_returns(const View& view, const Cells& cells, const Facets& facets,
                                   const std::vector<Sheet>& sheets) {
  const Settings& settings = view.settings;
  std::vector<int32_t> returns;
  for (const Facet& facet : facets.all) {
    const Sheet& sheet = sheets[facet.sheet];
    const bool is_base = std::fabs(settings.up.dot(facet.center - settings.base)) <= settings.plane_tolerance;
    int32_t count = 0;
    if ((sheet.is_surface || is_base) && sheet.largest->normal.dot(settings.up) > Tuning::LEVEL) {
      for (const int32_t cell : facet.cells) count += cells[cell].count;
    }
    returns.push_back(sheet.is_surface || count >= Tuning::STRAY * view.size ? count : 0);
  }
  return returns;
}

}  // namespace

void Facets::keep_surfaces(const View& view, const Cells& cells, const std::vector<Known>& known, Ground& ground) {
  std::vector<Sheet> sheets = measured(view, cells, *this, known);
  bool any_level = false;
  float largest = 0;
  for (const Sheet& sheet : sheets) {
    any_level |= sheet.is_level;
    largest = greater(largest, sheet.area);
  }
  for (Sheet& sheet : sheets) {
    const bool is_lying = sheet.is_level || !any_level;
    sheet.is_surface = sheet.area >= Tuning::LARGEST_FACE || 2 * sheet.known > Size(sheet.cells.size());
    if (sheet.is_surface || sheet.area < 1) continue;
    const bool is_face = view.images.empty() ? sheet.area < largest : is_free_standing(view, sheet, is_lying);
    sheet.is_surface = !is_face || (is_lying && carries_something(cells, *this, sheet));
  }
  ground.update(view, level_returns(view, cells, *this, sheets), all);
  for (const Facet& facet : all) sheets[facet.sheet].is_ground = facet.is_ground;

  std::vector<Sheet*> order;
  for (Sheet& sheet : sheets) {
    sheet.is_surface = sheet.is_ground || (sheet.is_surface && !has_moved(view, cells, sheet));
    if (sheet.is_surface) order.push_back(&sheet);
  }
  std::stable_sort(order.begin(), order.end(), [](const Sheet* a, const Sheet* b) {
    return a->is_ground != b->is_ground ? a->is_ground : a->area > b->area;
  });
  for (size_t rank = view.settings.max_planes; rank < order.size(); ++rank) order[rank]->is_surface = false;
  int room = view.settings.max_count / 4;  // the rest is for the objects, and for cuts
  keep([&](const Facet& facet) { return sheets[facet.sheet].is_surface && room-- > 0; });
}
