// All that the core is told, and all its constants.
#pragma once
#include "math/vectors.h"

// The parameters, in metres and seconds. docs/parameters.md says what they mean.
struct Settings {
  float near_range, plane_tolerance, min_plane_area, cluster_gap;
  float detail, margin, support_height;
  float max_distance, radius;
  double memory;  // negative if only the present view counts
  double timeout, velocity_window;
  int32_t max_planes, min_points, sure_points, max_count;
  Point up;
  Point base;       // the origin of the output frame
  float turn_rate;  // of the sensors, in radians per second

  bool remembers() const { return memory >= 0; }
};

// Lengths are in details, which is `bounds.detail` grown with the range, unless a comment says otherwise.
struct Tuning {
  // Views
  static constexpr float MOST_GROWTH = 12;  // of lengths with the range; beyond it far things would all run together
  static constexpr int MOST_LEVEL = 3;      // doublings of a voxel's side with the range
  static constexpr float DEVIATIONS = 4;    // of the sensor's noise, that a return may be off
  static constexpr float STEEPEST = 1.5f;   // depth per width of a step between rays that needs no further evidence
  static constexpr float EVENNESS = 0.3f;   // share by which the steps of a slant may differ
  static constexpr float TOP = 5;           // cells, across which a level step joins neighbouring rays
  static constexpr float SLACK = 0.3f;      // by which a hidden place may lie before a return

  static constexpr float TIMING = 0.015f;  // seconds by which a pose may be early or late

  // Surfaces
  static constexpr int CELLS_ACROSS = 8;     // the smallest surface
  static constexpr int FEWEST_CELLS = 10;    // of a facet
  static constexpr float MOST_BEND = 0.25f;  // radians between facets, and the slope at which something rises
  static constexpr float STRAY = 0.15f;      // share of the returns in a place that may be off a surface by chance
  static constexpr float LARGEST_FACE = 10;  // of an object, in the smallest surface's areas
  static constexpr float LEVEL = 0.906f;     // cosine of the steepest ground
  static constexpr float GRADE = 0.08f;      // by which ground may leave its plane

  static constexpr float BASE_REACH = 4;  // near ranges from the output frame's origin, of ground through it

  // The map
  static constexpr float PASSED = 0.6f;         // by which a ray must go on beyond a voxel to clear it
  static constexpr float MOST_SPECKLE = 0.05f;  // share of the returns; any more may be a cloud too sparse for the gap

  static constexpr int CRUMB = 12;  // times `min_points`: the most returns of a bump that is no object of its own
  static constexpr double RECURRENCE =
      0.25;  // seconds within which a scattered return must come again, or three frames

  // Tracks
  static constexpr int SAMPLES = 192;         // of an object's returns, by which its motion is judged
  static constexpr float OVERLAP = 0.15f;     // share of a cluster that ties it to a track
  static constexpr float EXPLAINED = 0.5f;    // share of the evidence against it that a true shift leaves at most
  static constexpr int SURE_MOTION = 48;      // returns that must have moved alike, in one frame or over several
  static constexpr double LONGEST_COAST = 3;  // seconds for which a hidden thing goes on moving

  // Shapes. The gap between the first two, in tolerances, keeps noise from undoing a choice.
  static constexpr float TO_KEEP = 1.05f, TO_MAKE = 0.83f;
  static constexpr float SMALLEST =
      1.75f;  // half the size of a shape that is not cut, since its voxels alone stand out as far
  static constexpr int CHECK_EVERY = 4;       // frames, whether a shape that has lost nothing is still tight
  static constexpr float ROOM = 0.1f;         // that a new shape leaves for noise
  static constexpr int JOINED_VOXELS = 6000;  // of the joins that are tried in a frame
};
