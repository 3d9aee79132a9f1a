#include "map/dust.h"

namespace {

enum class Verdict { open, dust, kept };

// One that shares its shape with sure ones is a part of their thing, which a ray has only grazed.
bool is_mostly_sure(const Map& map, const Hull& hull) {
  int votes = 0;
  for (const int32_t row : hull.voxels) votes += map.voxels[row].is_inferred() ? 0 : map.voxels[row].doubts ? -1 : 1;
  return votes > 0;
}

// Of a voxel that has not been hit again in time. It may be hidden, or have slipped between the rays.
Verdict verdict_on(const View& view, const Voxel& voxel, bool may_have_turned_away) {
  const Places place = in_all_lanes<Floats>(voxel.center);
  const float ahead = leads(view.images, place)[0];
  if (ahead == -INFINITY) return may_have_turned_away ? Verdict::kept : Verdict::dust;
  const bool has_ray = std::any_of(view.sensors.begin(), view.sensors.end(), [&](const Sensor& sensor) {
    const Ray ray = sensor.rays_to(place)[0];
    const Size pixel = sensor.pixel(ray.row, ray.column);
    return pixel >= 0 && sensor.returns[pixel] != NONE;
  });
  return has_ray && ahead > view.detail(voxel.center) ? Verdict::dust : Verdict::open;
}

}  // namespace

void clear_dust(const View& view, Tracks& tracks, Map& map) {
  constexpr float TURNED = 0.05f;  // radians
  const double period = view.recent.empty() ? 0 : view.seconds - view.recent.back().seconds;
  const double patience = greater(Tuning::RECURRENCE, 2.5 * period);
  const bool may_have_turned_away =
      view.settings.turn_rate * patience > TURNED &&
      std::any_of(view.images.begin(), view.images.end(), [](auto& image) { return 2 * image.width < image.around; });
  map.each_hull([&](int32_t, Hull& hull) {
    Track& track = tracks[hull.track];
    const bool is_leftover = track.is_dust_leftover();
    if (!hull.has_doubts && !is_leftover) return;
    const bool is_sure = !is_leftover && is_mostly_sure(map, hull);
    hull.has_doubts = false;
    for (const int32_t row : hull.voxels) {
      Voxel& voxel = map.voxels[row];
      if (voxel.is_inferred() || !(voxel.doubts || is_leftover)) continue;
      const Verdict verdict = is_sure                                  ? Verdict::kept
                              : view.clock - voxel.seconds <= patience ? Verdict::open
                                                                       : verdict_on(view, voxel, may_have_turned_away);
      if (verdict == Verdict::kept) voxel.doubts = 0;
      if (verdict == Verdict::dust) map.erase(row);
      track.dust += verdict == Verdict::dust;
      hull.has_doubts |= verdict == Verdict::open;
    }
  });
  map.sweep();
}
