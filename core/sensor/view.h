// One frame's returns, what its sensors saw, and what they saw before.
#pragma once
#include "math/box_index.h"
#include "sensor/range_image.h"
#include "settings.h"

constexpr int32_t NONE = -1;

// A range image of the present frame, with what was measured about its rays.
struct Sensor : RangeImage {
  const int32_t* returns;  // the row of each pixel's nearest return; NONE without one, and less if it was cropped
  const int32_t* reaches;  // (2, height): the most pixels from a ray to its neighbour, in a column and in a row
  float density;           // returns per steradian
  float spacing;           // the angle within which rays are neighbours
  std::vector<double> noise_ranges, noise_sigmas;

  float sigma_at(float range) const;
  // Whether a thin thing may lie between its rays. A camera's are closer together than the voxels are wide.
  bool has_gaps(const Settings& settings) const {
    return is_all_round() || spacing > 3.5f * pixel_angle() ||
           pixel_angle() * settings.near_range > 0.8f * settings.cluster_gap;
  }
};

using Images = std::vector<RangeImage>;

struct PastView {
  double seconds;
  Images images;
};

// How sure rays must be, to show that something has moved.
struct Doubt {
  float depth;  // by which they must pass a place
  float angle;  // round it, within which they all must
};

class View {
 public:
  double seconds = 0;
  double clock = 0;     // the same, but it advances even where the stamps stand still
  uint32_t number = 0;  // of the frame
  Settings settings{};
  std::vector<Sensor> sensors;
  Images images;                 // the same
  std::vector<PastView> recent;  // those of the velocity window, the oldest first
  Images keyframes;              // earlier ones from other places
  // How far its pose may put it off, before that grows with the range: as measured against the map's surfaces, and
  // sideways while the sensor turns, which level surfaces do not show.
  float misfit = 0, sway = 0;
  Size size = 0;
  Extent extent;
  std::vector<float> x, y, z;  // of the returns, padded to whole lanes

  void read(const double* points, Size count, Vec origin);

  Point operator[](Size row) const { return {x[row], y[row], z[row]}; }
  Places from(Size row) const { return {loaded<Floats>(&x[row]), loaded<Floats>(&y[row]), loaded<Floats>(&z[row])}; }
  Places at(Ints rows) const {
    return {gathered<Floats>(x.data(), rows), gathered<Floats>(y.data(), rows), gathered<Floats>(z.data(), rows)};
  }

  // From the nearest sensor; 0 if there is none.
  Point ray_to(Point place) const {
    Point nearest{};
    for (size_t i = 0; i < images.size(); ++i) {
      const Point ray = place - images[i].eye;
      if (!i || ray.dot(ray) < nearest.dot(nearest)) nearest = ray;
    }
    return nearest;
  }
  float range_to(Point place) const { return ray_to(place).length(); }

  // Lengths grow with the range, so that one setting suits dense near returns and sparse far ones.
  template <class F>
  F growth_at(F range) const {
    return lesser(greater(range * (1 / settings.near_range), F{} + 1), F{} + Tuning::MOST_GROWTH);
  }
  float growth(Point place) const { return growth_at(range_to(place)); }
  float detail(Point place) const { return settings.detail * growth(place); }

  // The range from which on voxels have that level.
  float start_of_level(int level) const { return level ? settings.near_range * 0.70710678f * (1 << level) : 0; }

  float pose_error() const { return greater(misfit, sway); }
  Doubt doubt_at(Point place) const {
    const float range = range_to(place), pose = 2 * pose_error() * growth_at(range);
    return {settings.detail * growth_at(range) + pose + noise_at(range) / 2, pose / (range + 1e-9f)};
  }

  // How far a shape may stand out of its voxels there, before that grows with the range: the detail, and what the
  // sensors and their poses leave in doubt.
  float tolerance_at(Point place) const;

  // How far a return may be off along its ray.
  float noise_at(float range) const;
  float spacing() const;
  float density() const;
};

// How far a ray went on beyond each place: positive if any saw it free, negative if it is hidden, -inf if unknown.
Floats leads(const Images& images, const Places& places);

struct Verdicts {
  uint32_t free = 0;     // a ray that grazes a thing does not free it, nor one beside a direction without a return
  uint32_t unknown = 0;  // no return lies in its direction, or near that
};

Verdicts judge(const Images& images, const Places& places, Doubt doubt);

// The number of the `count` places at(i) that are surely free.
template <class At>
int count_free(const Images& images, Size count, Doubt doubt, const At& at) {
  int found = 0;
  for (Size i = 0; i < count; i += WIDTH) {
    found += __builtin_popcount(judge(images, places_from(i, count, at), doubt).free & first_lanes<Floats>(count - i));
  }
  return found;
}
