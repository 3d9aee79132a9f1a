// What is known of an object besides its voxels.
#pragma once
#include "map/map.h"

struct Sighting {
  double seconds;
  std::vector<Point> samples;

  template <class Archive>
  void archive(Archive& archive) {
    archive(seconds, samples);
  }
};

struct TrackState {
  int64_t number = 0;  // never given twice; 0 if the row is unused
  Point centroid{};    // of its returns when it was last seen, moved on since
  float radius = 0;    // their root mean square
  int32_t cells = 0;   // that they fell into

  Point velocity{};
  float error = 0, acceleration = 0;
  bool has_velocity = false;
  bool is_confirmed = false;  // its motion has been measured twice

  int32_t evidence = 0;  // returns that have moved alike, frame after frame

  double seen = 0;       // when it last had returns
  double stood = 0;      // when it was last seen to stand
  double measured = 0;   // when it was last seen to move
  double present = 0;    // when it was last in the world
  int32_t absences = 0;  // frames since then
  int32_t voxels = 0;    // that hold returns

  int32_t together = 0;  // frames in which it touched a larger object, less those in which it stood apart
  TrackId touched = NONE;

  Shape box{};  // round its voxels
  float sigma = 0;
  int32_t revision = 0;      // counts the frames in which its shapes changed
  bool has_changed = false;  // since the box was made
  bool has_left = false;     // much of it has gone in this frame
  bool is_carried = false;   // its voxels move with it
  bool is_claimed = false;   // by an ellipsoid or a label, in this frame
  bool is_dust = false;

  bool moves() const { return velocity.dot(velocity) > 0; }
  // Noise moves a crumb too, but not the same way twice.
  bool is_doubtful() const { return evidence < Tuning::SURE_MOTION; }
  bool travels() const { return is_confirmed && moves(); }
  // For how long it is taken to go on unseen: no longer than it was seen to move.
  double coast() const { return is_confirmed ? std::clamp(measured - stood, 0.0, Tuning::LONGEST_COAST) : 0; }
  bool is_new() const { return !cells; }
};

struct Track : TrackState {
  std::vector<Sighting> sightings;  // in the velocity window, the oldest first

  template <class Archive>
  void archive(Archive& archive) {
    archive(static_cast<TrackState&>(*this), sightings);
  }
};

// The first row stands for the surfaces, and is never used.
class Tracks {
 public:
  Track& operator[](TrackId id) { return rows_[id]; }
  const Track& operator[](TrackId id) const { return rows_[id]; }
  Size size() const { return rows_.size(); }

  TrackId add(double seconds) {
    if (unused_.empty()) {
      unused_.push_back(rows_.size());
      rows_.emplace_back();
    }
    const TrackId id = unused_.back();
    unused_.pop_back();
    rows_[id].number = ++last_number_;
    rows_[id].stood = rows_[id].seen = rows_[id].present = seconds;
    return id;
  }

  void erase(TrackId id) {
    rows_[id] = {};
    unused_.push_back(id);
  }

  TrackId find(int64_t number) const {
    for (TrackId id = 1; id < size() && number; ++id) {
      if (rows_[id].number == number) return id;
    }
    return NONE;
  }

  template <class Visit>
  void each(const Visit& visit) {
    for (TrackId id = 1; id < size(); ++id) {
      if (rows_[id].number) visit(id, rows_[id]);
    }
  }

  template <class Archive>
  void archive(Archive& archive) {
    archive(rows_, unused_, last_number_);
  }

 private:
  std::vector<Track> rows_{1};
  std::vector<TrackId> unused_;
  int64_t last_number_ = 0;
};

// An ellipsoid or a label: an object of its own, whatever it touches.
struct Claim {
  int64_t number;  // of its track; 0 if it has none yet
  bool is_whole;   // `shape` is its one bound, so its returns need no voxels
  Shape shape;
  Point velocity;             // NaN to have it measured like any other object's
  std::vector<int32_t> rows;  // of its returns
  TrackId track = NONE;
};
