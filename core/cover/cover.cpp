#include "cover/cover.h"

#include <array>

#include "cover/rim.h"

namespace {

constexpr float TO_REMAKE = (Tuning::TO_MAKE + Tuning::TO_KEEP) / 2;  // of a piece that has not been cut

// Across the middle of the first axis. A half is empty only if all the voxels lie at one place along it.
std::array<Piece, 2> halves_of(const Map& map, const Shape& shape, const Piece& piece) {
  const Point axis = as_point(shape.axes.a), center = as_point(shape.center);
  std::array<Piece, 2> halves;
  for (Piece& half : halves) half.reserve(piece.size());
  for (const int32_t row : piece) halves[axis.dot(map.voxels[row].center - center) > 0].push_back(row);
  return halves;
}

}  // namespace

// A bound is no thinner than a pixel, for a thing may reach nearly to the next ray.
Shape Cover::enclose(const Piece& piece, TrackId track) const {
  const Voxel& voxel = map_.voxels[piece[0]];
  const float range = view_.range_to(voxel.center), growth = lesser(view_.growth_at(range), voxel.most_growth());
  const float detail = view_.settings.detail * growth;
  const float noise = view_.noise_at(range) / Tuning::DEVIATIONS / 2;
  if (track == SURFACE) return least_slab(map_, piece, Tuning::ROOM * detail + noise);
  float pixel = view_.images.empty() ? 0 : detail;
  for (const RangeImage& image : view_.images) pixel = lesser(pixel, range * image.pixel_angle());
  const float room =
      view_.number > 1 ? Tuning::ROOM * detail * 0.8f + noise : 0;  // the first cloud may be the only one
  return least_ellipsoid(map_, piece, greater(Tuning::ROOM * view_.settings.detail, pixel / 2), room);
}

bool Cover::fits(const Evidence& evidence, const Shape& shape, const Piece& piece, float share) const {
  if (shape.is_box && is_too_thick(view_, shape, roughness_of(map_, shape, piece), share / Tuning::TO_MAKE))
    return false;
  return is_tight(view_, map_, evidence, shape, piece, share);
}

bool Cover::has_shrunk(const Hull& hull) const {
  const Axes axes = as_axes(hull.shape.axes);
  Extent filled;
  for (const int32_t row : hull.voxels) filled.add(filled_by(map_.voxels[row], axes, hull));
  const Point receded = (filled.low - hull.filled.low).upper(hull.filled.high - filled.high);
  return receded.most() > view_.detail(hull.center()) ||
         (hull.shape.is_box &&
          receded.z > view_.settings.plane_tolerance / 4 + view_.misfit + Tuning::ROOM * hull.shape.half.z);
}

void Cover::check(const std::vector<int32_t>& in_view) {
  std::vector<int32_t> due;
  for (const int32_t row : in_view) {
    if (map_.hulls[row].has_lost || (row + view_.number) % Tuning::CHECK_EVERY == 0) due.push_back(row);
  }
  map_.each_hull([&](int32_t row, Hull& hull) {
    if (hull.voxels.empty()) {
      map_.dissolve(row);
    } else if (hull.has_lost) {
      hull.is_stale = hull.is_stale || has_shrunk(hull);
      hull.has_lost = false;
    }
  });
  const Evidence evidence{view_.images, Tuning::MOST_GROWTH, !view_.settings.remembers()};
  const auto check_one = [&](int32_t, Hull& hull) {
    if (!hull.is_used || hull.is_stale || hull.is_coarse || hull.voxels.size() < 2) return;
    if (hull.is_solid && view_.images.empty()) return;
    hull.is_stale = (hull.shape.is_box && is_too_thick(view_, hull.shape, hull.roughness, 1.5f)) ||
                    !is_tight(view_, map_, evidence, hull.shape, hull.voxels, Tuning::TO_KEEP);
  };
  if (!view_.settings.remembers()) return map_.each_hull(check_one);
  for (const int32_t row : due) check_one(row, map_.hulls[row]);
}

void Cover::remake_stale() {
  std::vector<int32_t> stale;
  map_.each_hull([&](int32_t row, const Hull& hull) {
    if (hull.is_stale) stale.push_back(row);
  });
  for (const int32_t row : stale) remake(row);
}

void Cover::remake(int32_t row) {
  const Hull& hull = map_.hulls[row];
  const auto dissolved = [&] { return Loose{hull.track, hull.is_ground, map_.dissolve(row)}; };
  const Shape shape = enclose(hull.voxels, hull.track);
  if (hull.is_coarse) {
    add_hull(shape, dissolved()).is_coarse = true;
    return;
  }
  if (view_.images.empty() && hull.track != SURFACE) return add(dissolved());
  const Evidence evidence = evidence_about(hull.voxels, hull.track);
  if (hull.voxels.size() == 1 || fits(evidence, shape, hull.voxels, TO_REMAKE)) {
    add_hull(shape, dissolved());
  } else if (!sheds_outliers(evidence, row)) {
    cut(evidence, shape, dissolved(), 0);
  }
}

// A shape that cannot grow round a few new voxels would be cut in two. One small shape beside it is a lesser change.
bool Cover::sheds_outliers(const Evidence& evidence, int32_t row) {
  Hull& hull = map_.hulls[row];
  Piece held;
  Loose outliers{hull.track, hull.is_ground, {}};
  for (const int32_t voxel : hull.voxels) (map_.holds(hull.shape, voxel) ? held : outliers.voxels).push_back(voxel);
  if (outliers.voxels.empty() || outliers.voxels.size() > held.size()) return false;
  const Shape beside = enclose(outliers.voxels, hull.track);
  if (!fits(evidence, beside, outliers.voxels, TO_REMAKE) || !fits(evidence, hull.shape, held, TO_REMAKE) ||
      has_shrunk(hull))
    return false;
  hull.voxels = std::move(held);
  hull.is_stale = false;
  add_hull(beside, std::move(outliers));
  return true;
}

// What moves has come to its place since the earlier views.
Evidence Cover::evidence_about(const Piece& piece, TrackId track) const {
  return tracks_[track].moves() ? Evidence{view_.images, Tuning::MOST_GROWTH, true}
                                : Evidence::about(view_, map_, piece);
}

void Cover::add(Loose loose) {
  if (loose.voxels.empty()) return;
  if (view_.images.empty() && loose.track != SURFACE && is_compact(loose.voxels, loose.track)) {
    const Shape shape = enclose(loose.voxels, loose.track);
    add_hull(shape, std::move(loose)).is_solid = true;
    return;
  }
  const Evidence evidence = evidence_about(loose.voxels, loose.track);
  cut_until_tight(evidence, std::move(loose), 0);
}

// Where no sensor can tell, a thick thing that loses little by being quartered is taken to be solid. A room is not.
bool Cover::is_compact(const Piece& piece, TrackId track) const {
  const auto volume = [](const Shape& shape) { return shape.half.x * shape.half.y * shape.half.z; };
  const Shape whole = enclose(piece, track);
  if (whole.half.least() <= view_.settings.detail || whole.half.most() >= 24 * view_.settings.detail) return false;
  double quarters = 0;
  for (const Piece& half : halves_of(map_, whole, piece)) {
    if (half.empty()) continue;
    for (const Piece& quarter : halves_of(map_, enclose(half, track), half)) {
      quarters += quarter.empty() ? 0 : volume(enclose(quarter, track));
    }
  }
  return quarters > 0.8 * volume(whole);
}

void Cover::cut_until_tight(const Evidence& evidence, Loose loose, int depth) {
  const Shape shape = enclose(loose.voxels, loose.track);
  if (loose.voxels.size() == 1 || fits(evidence, shape, loose.voxels, depth ? Tuning::TO_MAKE : TO_REMAKE)) {
    add_hull(shape, std::move(loose));
  } else {
    cut(evidence, shape, std::move(loose), depth);
  }
}

void Cover::cut(const Evidence& evidence, const Shape& shape, Loose loose, int depth) {
  constexpr int DEEPEST = 48;
  const Piece& piece = loose.voxels;
  // Far more shapes than are allowed would only be joined again.
  const bool may_cut = depth < DEEPEST && map_.hull_count() < 4 * Size(view_.settings.max_count);
  std::array<Piece, 2> halves;
  if (may_cut) halves = halves_of(map_, shape, piece);
  if (halves[0].empty() || halves[1].empty()) {
    add_hull(shape, std::move(loose)).is_coarse = !may_cut;
    return;
  }
  const std::vector<Point> rim = rim_of_cut(view_, map_, evidence.images, shape, piece);
  for (Piece& half : halves) {
    const Size size = half.size();
    for (size_t i = 0; i < rim.size(); ++i) {
      const int32_t source = half[spread_row(i, rim.size(), size) % size];
      Voxel voxel = map_.voxels[source];
      if (!voxel.is_inferred()) {
        voxel.parent = source;
        voxel.parent_serial = voxel.serial;
      }
      voxel.center = rim[i];
      voxel.half = {};
      voxel.key.layer = RIM;
      half.push_back(shape.is_box ? map_.insert_tile(voxel, map_.axes_of(source)) : map_.insert(voxel));
    }
    cut_until_tight(evidence, {loose.track, loose.is_ground, std::move(half)}, depth + 1);
  }
}

Hull& Cover::add_hull(const Shape& shape, Loose loose) {
  // Of the rims of many cuts, only the latest need be kept.
  const int most_rim = shape.is_box ? 8 : 48;
  Piece voxels;
  voxels.reserve(loose.voxels.size());
  int rim = 0;
  for (const int32_t row : loose.voxels) rim += map_.voxels[row].key.layer == RIM;
  for (const int32_t row : loose.voxels) {
    if (rim > most_rim && map_.voxels[row].key.layer == RIM && rim--) {
      map_.erase(row);
    } else {
      voxels.push_back(row);
    }
  }
  tracks_[loose.track].has_changed = true;
  Hull& hull = map_.hulls[map_.add_hull(shape, loose.track, std::move(voxels))];
  hull.is_ground = loose.is_ground;
  hull.roughness = shape.is_box ? roughness_of(map_, shape, hull.voxels) : 0;
  return hull;
}
