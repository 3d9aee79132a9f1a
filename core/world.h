// One world, mended where a view disagrees with it. The stages of a frame are called in the order of their
// declarations.
#pragma once
#include "map/integration.h"

class World {
 public:
  Vec origin{};  // of all its coordinates
  View view;
  Map map;
  Tracks tracks;
  Surfaces surfaces;
  Association association;
  std::vector<Claim> claims;

  // Moves the origin to the place, if it is too far from there for single precision. Says whether it did.
  bool keep_origin_near(Vec place);
  // Takes the view as it has been filled in. What moves goes on to where it is expected.
  void begin();
  // Finds the view's surfaces, and clears what its rays have passed.
  void find_surfaces();
  // Gives a track to each of the `claims`, and to the other returns of the `rest`. It may be repeated.
  void find_objects(const std::vector<Run>& rest, Size returns);
  // Measures motion, and puts the view into the map.
  void integrate(const std::vector<Remains>& remains);
  // The voxels whose last return is more than so many seconds old: those of objects, or those of surfaces too.
  std::vector<int32_t> remembered(double age, bool of_surfaces);
  // Lets so many seconds not count towards the memory.
  void postpone(double seconds);
  // Forgets, and mends the shapes.
  void cover();

  template <class Archive>
  void archive(Archive& archive) {
    archive(origin, view.clock, view.number, view.misfit, view.sway, map, tracks, last_seconds_, coarsest_, sides_,
            surfaces.ground, clusters_.small, clusters_.small_frame);
  }

 private:
  Clusters clusters_;
  Nearby slabs_, bounds_;
  std::vector<int32_t> in_view_;
  std::vector<Loose> loose_;
  double last_seconds_ = NAN, elapsed_ = 0;
  float coarsest_ = 0;
  Point sides_{};  // of the voxels in the map

  void adopt_settings();
  void merge_tracks();
  void count_voxels();
};

// Gives each track whose shapes have changed a box round its voxels.
void describe(Map& map, Tracks& tracks);
