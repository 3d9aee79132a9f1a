#include "publish.h"

namespace {

// With the margin, and with what rounding may have cost: in single precision here, and in double far from here.
Vec padded(const Shape& shape, Vec origin, float margin) {
  const double rounding =
      1e-6 + 4 * rounding_at(as_point(shape.center)) + 2e-6 * shape.half.most() + 1e-14 * origin.absolute().sum();
  return shape.is_box ? shape.half + Vec{rounding, rounding, rounding} : with_margin(shape.half, margin + rounding);
}

std::vector<TrackId> objects_of(World& world) {
  std::vector<TrackId> objects;
  for (const Claim& claim : world.claims) objects.push_back(claim.track);
  world.tracks.each([&](TrackId id, const Track& track) {
    if (track.voxels && !track.is_claimed) objects.push_back(id);
  });
  const auto rank = [&](TrackId id) { return std::pair(!world.association.count(id), world.tracks[id].number); };
  std::sort(objects.begin() + world.claims.size(), objects.end(),
            [&](TrackId a, TrackId b) { return rank(a) < rank(b); });
  return objects;
}

}  // namespace

Published publish(World& world) {
  const float margin = world.view.settings.margin;
  Published out{objects_of(world)};
  std::vector<int32_t> next(world.tracks.size());
  for (const Claim& claim : world.claims) next[claim.track] = claim.is_whole;
  world.map.each_hull([&](int32_t, const Hull& hull) { ++next[hull.track]; });
  out.starts.push_back(0);
  for (const TrackId id : out.objects) {
    out.starts.push_back(out.starts.back() + next[id]);
    next[id] = out.starts.back() - next[id];
  }
  out.bounds.resize(out.starts.back());
  for (const Claim& claim : world.claims) {
    if (!claim.is_whole) continue;
    const Shape& shape = claim.shape;
    out.bounds[next[claim.track]++] = {shape.center + world.origin, padded(shape, world.origin, margin), shape.axes,
                                       false};
  }
  world.map.each_hull([&](int32_t, Hull& hull) {
    if (hull.margin != margin) hull.padded = padded(hull.shape, world.origin, hull.margin = margin);
    const Shape shape{hull.shape.center + world.origin, hull.padded, hull.shape.axes, hull.shape.is_box};
    if (hull.track == SURFACE) {
      out.slabs.push_back(shape);
      out.is_ground.push_back(hull.is_ground);
    } else {
      out.bounds[next[hull.track]++] = shape;
    }
    if (!hull.is_coarse) return;
    const Vec ray = as_vec(world.view.ray_to(hull.center()));
    ++out.coarse_count;
    out.nearest_coarse =
        lesser<float>(out.nearest_coarse, greater(ray.length() - shape.reach(shape.axes * ray.unit()), 0.0));
  });
  return out;
}
