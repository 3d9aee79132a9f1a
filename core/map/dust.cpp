#include "map/dust.h"

namespace {

enum class Verdict { open, dust, kept };

// One that shares its shape with sure ones is a part of their thing, which a ray has only grazed.
bool is_mostly_sure(const Map& map, const Hull& hull) {
  int votes = 0;
  for (const int32_t row : hull.voxels) votes += map.voxels[row].is_inferred() ? 0 : map.voxels[row].doubts ? -1 : 1;
  return votes > 0;
}

class Duster {
 public:
  Duster(const View& view, Map& map) : view_(view), map_(map) {
    constexpr float TURNED = 0.05f;  // radians
    const double period = view.recent.empty() ? 0 : view.seconds - view.recent.back().seconds;
    patience_ = greater(Tuning::RECURRENCE, 2.5 * period);
    may_have_turned_away_ =
        view.settings.turn_rate * patience_ > TURNED &&
        !std::all_of(view.images.begin(), view.images.end(), [](auto& image) { return image.is_all_round(); });
  }

  void clear_doubtful(Hull& hull) {
    const bool is_sure = is_mostly_sure(map_, hull);
    hull.has_doubts = false;
    for (const int32_t row : hull.voxels) {
      Voxel& voxel = map_.voxels[row];
      if (voxel.is_inferred() || !voxel.doubts) continue;
      const Verdict verdict = is_sure ? Verdict::kept : verdict_on(voxel);
      hull.has_doubts |= verdict == Verdict::open;
      if (verdict == Verdict::kept) voxel.doubts = 0;
      if (verdict != Verdict::dust) continue;
      gone_.push_back({{voxel.center, voxel.center}, row});
      map_.erase(row);
    }
  }

  // In a thick plume, a few voxels seem real by chance. They go with the dust round them.
  void clear_leftovers() {
    constexpr size_t PLUME = 5, FEW = 16;  // voxels
    if (gone_.size() < PLUME) return;
    const BoxIndex gone(std::move(gone_));
    map_.each_hull([&](int32_t, const Hull& hull) {
      if (hull.track == SURFACE || hull.voxels.size() > FEW || view_.clock - hull.oldest <= patience_) return;
      size_t near = 0;
      gone.each_meeting(Extent::around(hull.center(), all_three(3 * view_.settings.detail)), [&](int32_t) { ++near; });
      for (size_t i = 0; i < hull.voxels.size() && near >= PLUME; ++i) {
        const Voxel& voxel = map_.voxels[hull.voxels[i]];
        if (!voxel.is_inferred() && verdict_on(voxel) == Verdict::dust) map_.erase(hull.voxels[i]);
      }
    });
  }

 private:
  const View& view_;
  Map& map_;
  double patience_;
  bool may_have_turned_away_;
  std::vector<BoxIndex::Entry> gone_;

  // One that has not been hit again in time may still be hidden, or have slipped between the rays.
  Verdict verdict_on(const Voxel& voxel) const {
    if (view_.clock - voxel.seconds <= patience_) return Verdict::open;
    const Places place = in_all_lanes<Floats>(voxel.center);
    const float ahead = leads(view_.images, place)[0];
    if (ahead == -INFINITY) return may_have_turned_away_ ? Verdict::kept : Verdict::dust;
    const bool has_ray = std::any_of(view_.sensors.begin(), view_.sensors.end(), [&](const Sensor& sensor) {
      const Ray ray = sensor.rays_to(place)[0];
      const Size pixel = sensor.pixel(ray.row, ray.column);
      return pixel >= 0 && sensor.returns[pixel] != NONE;
    });
    return has_ray && ahead > view_.detail(voxel.center) ? Verdict::dust : Verdict::open;
  }
};

}  // namespace

void clear_dust(const View& view, Map& map) {
  Duster duster(view, map);
  map.each_hull([&](int32_t, Hull& hull) {
    if (hull.has_doubts) duster.clear_doubtful(hull);
  });
  duster.clear_leftovers();
  map.sweep();
}
