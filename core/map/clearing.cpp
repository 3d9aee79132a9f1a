#include "map/clearing.h"

namespace {

// Calls visit(rows, places, lanes) for the voxels, as many at a time as there are lanes.
template <class Visit>
void each_batch(const Map& map, const std::vector<int32_t>& voxels, const Visit& visit) {
  const Size count = voxels.size();
  for (Size i = 0; i < count; i += WIDTH) {
    for (Size k = i + WIDTH; k < lesser<Size>(i + 2 * WIDTH, count); ++k) __builtin_prefetch(&map.voxels[voxels[k]]);
    const Places places = places_from(i, count, [&](Size k) { return map.voxels[voxels[k]].center; });
    visit(&voxels[i], places, first_lanes<Floats>(count - i));
  }
}

// An eighth of a hull's voxels, or enough to fill the lanes; others in each `turn`.
void sample_of(const Map& map, const Hull& hull, uint32_t turn, std::vector<int32_t>& sample) {
  const size_t size = hull.voxels.size(), step = std::clamp<size_t>((size + 7) / 8, 1, 8);
  sample.clear();
  for (size_t i = turn % step; i < size; i += step) {
    sample.push_back(hull.voxels[i]);
    __builtin_prefetch(&map.voxels[hull.voxels[i]]);
  }
}

// Whether the ray to that return went through the voxel, as nearly as its pose can tell. A thin thing that has slipped
// between two rays must stay.
bool goes_through(const View& view, const Sensor& sensor, int32_t row, const Voxel& voxel, float range) {
  constexpr float INNER = 0.5f;  // share of its box; round a curved or slanted thing, the corners hold air
  const Point way = (view[row] - sensor.eye).unit(), offset = voxel.center - sensor.eye;
  const float miss = ((offset - way * way.dot(offset)).absolute() - voxel.half * INNER).most();
  return miss <= (Tuning::ROOM * view.settings.detail + view.misfit) * view.growth_at(range);
}

// A ray that passes just over a floor ends far beyond it too, but on the same plane.
bool ends_behind(const View& view, const Sensor& sensor, int32_t row, const Voxel& tile, Point normal) {
  const float side = normal.dot(tile.center - sensor.eye) < 0 ? -1 : 1;
  return side * normal.dot(view[row] - tile.center) > view.settings.plane_tolerance / 2;
}

// Whether a ray went through the voxel, and it and those round it went on beyond `range`.
bool is_passed(const View& view, const Sensor& sensor, Ray ray, const Map& map, int32_t own, float range) {
  const Voxel& voxel = map.voxels[own];
  for (int row = -1; row <= 1; ++row) {
    for (int column = -1; column <= 1; ++column) {
      const Size pixel = sensor.pixel(ray.row + row, ray.column + column);
      if (pixel >= 0 && sensor.ranges[pixel] > 0 && sensor.ranges[pixel] <= range) return false;
    }
  }
  const float side = view.settings.cluster_gap * (1 << voxel.key.level);
  const int reach = std::clamp(side / 2 / (ray.range * sensor.pixel_angle()) + 0.5f, 1.f, 4.f);
  // Where every pixel has a ray, many have several, and the one through the voxel may not be the one that was kept.
  const bool is_tile = map.hulls[voxel.hull].shape.is_box;
  const bool may_be_thin = sensor.has_gaps(view.settings) && !voxel.is_inferred() && !is_tile;
  for (int row = -reach; row <= reach; ++row) {
    for (int column = -reach; column <= reach; ++column) {
      const Size pixel = sensor.pixel(ray.row + row, ray.column + column);
      const int32_t end = pixel < 0 ? NONE : sensor.returns[pixel];
      if (end == NONE) continue;
      const bool is_cropped = end < 0;  // so only its pixel is known
      if (!is_cropped && is_tile && !ends_behind(view, sensor, end, voxel, map.axes_of(own).c)) continue;
      if (!may_be_thin || is_cropped || goes_through(view, sensor, end, voxel, ray.range)) return true;
    }
  }
  return false;
}

// Returns how many voxels rays have passed.
int clear_by(const View& view, const Sensor& sensor, const std::vector<uint8_t>& is_taken, const Hull& hull,
             const std::vector<int32_t>& voxels, Map& map) {
  int passed = 0;
  each_batch(map, voxels, [&](const int32_t* rows, const Places& places, uint32_t lanes) {
    const Rays<Floats> rays = sensor.rays_to(places);
    const Ints pixels = sensor.pixels(rays.rows, rays.columns);
    const Floats seen = sensor.ranges_at<Floats>(pixels), details = view.settings.detail * view.growth_at(rays.ranges);
    const Floats ahead = (seen - rays.ranges) / details;
    lanes &= bits(seen > 0);
    each_bit(lanes & bits(ahead > Tuning::PASSED), [&](int lane) {
      const float beyond =
          rays.ranges[lane] + greater(Tuning::PASSED * details[lane], view.noise_at(rays.ranges[lane]));
      if (!map.voxels[rows[lane]].serial || !is_passed(view, sensor, rays[lane], map, rows[lane], beyond)) return;
      map.erase(rows[lane]);
      ++passed;
    });
    // A nearer view overrules a farther one: where it has returns, finer voxels take the place of a coarse one.
    each_bit(hull.shape.is_box ? 0 : lanes & bits(magnitudes(ahead) < 1), [&](int lane) {
      const Voxel& voxel = map.voxels[rows[lane]];
      if (!voxel.is_inferred() && rays.ranges[lane] < view.start_of_level(voxel.key.level)) map.erase(rows[lane]);
    });
    // Next to a surface no ray can go on that far. There a voxel goes once only the surface has shown in it for a
    // while.
    each_bit(hull.shape.is_box ? 0 : lanes & bits((ahead > -Tuning::SLACK) & (ahead <= Tuning::PASSED)), [&](int lane) {
      const Voxel& voxel = map.voxels[rows[lane]];
      if (voxel.is_inferred() || view.clock - voxel.seconds <= 2 * view.settings.velocity_window) return;
      const int32_t row = sensor.returns[pixels[lane]];
      if (row >= 0 && is_taken[row]) map.erase(rows[lane]);
    });
  });
  return passed;
}

// Of a thing that has left, only what is hidden may be something else.
void clear_unhidden(const View& view, const Hull& hull, Map& map) {
  const float depth = -view.detail(hull.center()) / 2;
  each_batch(map, hull.voxels, [&](const int32_t* rows, const Places& places, uint32_t lanes) {
    each_bit(lanes & bits(leads(view.images, places) > depth), [&](int lane) { map.erase(rows[lane]); });
  });
}

// A ring that grazes such a thing passes much of it, and no other need meet it.
bool fits_between_rings(const View& view, const Track& track) {
  return std::all_of(view.sensors.begin(), view.sensors.end(), [&](const Sensor& sensor) {
    const double range = (track.box.center - sensor.origin).length();
    const double half = lesser(track.box.half.y, track.box.reach(track.box.axes * sensor.axes.c));
    return sensor.has_gaps(view.settings) && 4 * half < range * sensor.spacing;
  });
}

// A foot stands for the way from its parent down to it.
void clear_feet(const View& view, const Hull& hull, const std::vector<int32_t>& voxels, Map& map) {
  std::vector<int32_t> rows;
  for (const int32_t row : voxels) {
    if (map.voxels[row].key.layer == FOOT && map.has_parent(map.voxels[row])) rows.push_back(row);
  }
  const Size count = rows.size();
  const float depth = Tuning::PASSED * view.detail(hull.center());
  for (Size i = 0; i < count; i += WIDTH) {
    const Places midway = places_from(i, count, [&](Size k) {
      const Voxel& voxel = map.voxels[rows[k]];
      return (voxel.center + map.voxels[voxel.parent].center) * 0.5f;
    });
    const uint32_t free = judge(view.images, midway, {depth, 0}).free & first_lanes<Floats>(count - i);
    each_bit(free, [&](int lane) { map.erase(rows[i + lane]); });
  }
}

}  // namespace

std::vector<int32_t> hulls_in_view(const View& view, Map& map) {
  std::vector<int32_t> all, found;
  map.each_hull([&](int32_t row, const Hull&) { all.push_back(row); });
  std::vector<float> farthest;
  for (const RangeImage& image : view.images) {
    uint32_t most = 0;  // positive numbers are ordered as their bits
    for (Size i = 0; i < Size(image.height) * image.width; ++i)
      most = greater(most, same_bits<uint32_t>(image.ranges[i]));
    farthest.push_back(same_bits<float>(most));
  }
  const Size count = all.size();
  for (Size i = 0; i < count; i += WIDTH) {
    const Places centers = places_from(i, count, [&](Size k) { return map.hulls[all[k]].center(); });
    const Floats radii =
        made<Floats>([&](int lane) { return float(map.hulls[all[lesser(i + lane, count - 1)]].shape.radius()); });
    uint32_t lanes = 0;
    for (size_t k = 0; k < view.images.size(); ++k) {
      const RangeImage& image = view.images[k];
      const Rays<Floats> rays = image.rays_to(centers);
      // Twice the angle allows for the columns' converging, as far as any sensor's rows go towards the poles.
      const Floats pixels = 1 + 1.2f * radii / (rays.ranges * image.pixel_angle());
      const Floats rows = floats<Floats>(rays.rows - image.top), columns = floats<Floats>(rays.columns - image.left);
      const Ints beside = (rows < -pixels) | (rows > pixels + float(image.height)) | (columns < -2 * pixels) |
                          (columns > 2 * pixels + float(image.width));
      lanes |= bits((2 * radii > rays.ranges) | (~beside & (rays.ranges - radii < farthest[k])));
    }
    each_bit(lanes & first_lanes<Floats>(count - i), [&](int lane) { found.push_back(all[i + lane]); });
  }
  return found;
}

void clear_passed(const View& view, const std::vector<uint8_t>& is_taken, const std::vector<int32_t>& hulls,
                  Tracks& tracks, Map& map) {
  std::vector<int32_t> passed(tracks.size());
  std::vector<int32_t> sample, next;
  for (size_t i = 0; i <= hulls.size(); ++i) {
    // Most hulls have lost nothing, and a sample shows that. The next one's is fetched meanwhile.
    sample.swap(next);
    if (i < hulls.size()) sample_of(map, map.hulls[hulls[i]], view.number, next);
    if (!i || tracks[map.hulls[hulls[i - 1]].track].is_carried) continue;
    const Hull& hull = map.hulls[hulls[i - 1]];
    for (const Sensor& sensor : view.sensors) {
      passed[hull.track] += clear_by(view, sensor, is_taken, hull, sample, map);
      if (hull.has_lost && sample.size() < hull.voxels.size())
        passed[hull.track] += clear_by(view, sensor, is_taken, hull, hull.voxels, map);
    }
    if (hull.has_inferred && hull.track != SURFACE) clear_feet(view, hull, hull.has_lost ? hull.voxels : sample, map);
  }
  tracks.each([&](TrackId id, Track& track) { track.has_left = 3 * passed[id] > track.voxels; });
  for (const int32_t row : hulls) {
    const Track& track = tracks[map.hulls[row].track];
    if (track.has_left && !fits_between_rings(view, track)) clear_unhidden(view, map.hulls[row], map);
  }
  map.sweep();
}

void clear_within(const Shape& ellipsoid, float skin, const Nearby& bounds, Map& map) {
  Shape wider = ellipsoid;
  wider.half = wider.half + as_vec(all_three(skin));
  bounds.each_meeting(map, Extent::around(as_point(wider.center), as_point(wider.extent())),
                      [&](int32_t, const Hull& hull) {
                        for (const int32_t row : hull.voxels) {
                          if (wider.holds(as_vec(map.voxels[row].center))) map.erase(row);
                        }
                      });
}

void forget(const View& view, Map& map) {
  const Settings& settings = view.settings;
  const double earliest = settings.remembers() ? view.clock - settings.memory - 1e-9 : view.clock;
  map.each_hull([&](int32_t, Hull& hull) {
    const bool reaches_out =
        settings.radius < INFINITY && view.range_to(hull.center()) + hull.shape.radius() > settings.radius;
    if (hull.oldest >= earliest && !reaches_out) return;
    hull.oldest = view.clock;
    for (const int32_t row : hull.voxels) {
      const Voxel& voxel = map.voxels[row];
      if (voxel.is_inferred() || voxel.seconds == view.clock) continue;
      if (voxel.seconds < earliest || (reaches_out && view.range_to(voxel.center) > settings.radius)) {
        map.erase(row);
      } else {
        hull.oldest = lesser(hull.oldest, voxel.seconds);
      }
    }
  });
  map.sweep();
}

void drop_orphans(Tracks& tracks, Map& map) {
  map.each_hull([&](int32_t, const Hull& hull) { tracks[hull.track].has_changed |= hull.has_lost; });
  map.each_hull([&](int32_t, const Hull& hull) {
    if (!hull.has_inferred || !tracks[hull.track].has_changed) return;
    // One that holds returns, and has lost none, can wait.
    if (!hull.has_lost && std::any_of(hull.voxels.begin(), hull.voxels.end(),
                                      [&](int32_t row) { return !map.voxels[row].is_inferred(); }))
      return;
    for (const int32_t row : hull.voxels) {
      if (map.voxels[row].is_inferred() && !map.has_parent(map.voxels[row])) map.erase(row);
    }
  });
  map.sweep();
}
