// The place, size and pose of an object that is no ellipsoid.
#include "math/eigen.h"
#include "math/rectangle.h"
#include "world.h"

namespace {

using Sample = std::vector<const Voxel*>;

Shape box_along(const Mat& axes, const Sample& sample) {
  const Axes turn = as_axes(axes);
  Extent extent;
  for (const Voxel* voxel : sample) extent.add(Extent::around(turn * (voxel->center - sample[0]->center), {}));
  Shape box = box_of(extent, axes, sample[0]->center);
  Point half{};
  for (const Voxel* voxel : sample) half = half + voxel->half * (1.f / sample.size());
  box.half = box.half + as_vec({turn.a.absolute().dot(half), turn.b.absolute().dot(half), turn.c.absolute().dot(half)});
  box.half = box.half.upper(as_vec(all_three(1e-3 * box.half.most() + 1e-6)));
  return box;
}

// With the longest side first. It keeps the `former` axes while they are nearly as good, and else their signs.
Shape box_of(const Sample& sample, const Shape& former) {
  Moments moments(as_vec(sample[0]->center));
  for (const Voxel* voxel : sample) moments.add(as_vec(voxel->center), 1);
  Shape box = box_along(eigen(moments.covariance()).axes, sample);
  Vec axes[] = {box.axes.a, box.axes.b, box.axes.c};
  double half[] = {box.half.x, box.half.y, box.half.z};
  for (const int i : {0, 1, 0}) {
    if (half[i] >= half[i + 1]) continue;
    std::swap(half[i], half[i + 1]);
    std::swap(axes[i], axes[i + 1]);
  }
  const Vec a = axes[0] * (axes[0].dot(former.axes.a) < 0 ? -1 : 1),
            b = axes[1] * (axes[1].dot(former.axes.b) < 0 ? -1 : 1);
  box = {box.center, {half[0], half[1], half[2]}, {a, b, a.cross(b)}, true};
  if (!former.is_box) return box;
  const Shape kept = box_along(former.axes, sample);
  const bool is_ordered = 1.2 * kept.half.x >= greater(kept.half.y, kept.half.z) && 1.2 * kept.half.y >= kept.half.z;
  return is_ordered && kept.half.sum() < 1.05 * box.half.sum() ? kept : box;
}

}  // namespace

void describe(Map& map, Tracks& tracks) {
  std::vector<Sample> samples(tracks.size());
  std::vector<Size> skipped(tracks.size());
  map.each_hull([&](int32_t, const Hull& hull) {
    const Track& track = tracks[hull.track];
    if (hull.track == SURFACE || !track.has_changed) return;
    Size& next = skipped[hull.track];
    for (; next < Size(hull.voxels.size()); next += 1 + track.voxels / 256) {
      const Voxel& voxel = map.voxels[hull.voxels[next]];
      if (!voxel.is_inferred() || samples[hull.track].empty()) samples[hull.track].push_back(&voxel);
    }
    next -= hull.voxels.size();
  });
  tracks.each([&](TrackId id, Track& track) {
    track.revision += track.has_changed;
    track.has_changed = false;
    if (samples[id].empty()) return;
    Shape inscribed = track.box = box_of(samples[id], track.box);
    inscribed.is_box = false;
    const Size size = samples[id].size(), count = lesser<Size>(size, 32);
    float squares = 0;
    for (Size i = 0; i < count; ++i)
      squares += std::pow(distance_to(inscribed, samples[id][spread_row(i, count, size)]->center), 2.f);
    track.sigma = std::sqrt(squares / count);
  });
  tracks[SURFACE].has_changed = false;
}
