// The lasting map: voxels with the extent of their returns, each inside the shape of one hull.
//
// So every return that was integrated stays enclosed until its voxel is cleared, however often shapes are remade.
#pragma once
#include "map/index.h"
#include "math/box_index.h"
#include "math/shape.h"
#include "sensor/view.h"

using TrackId = int32_t;  // a row of the tracks
constexpr TrackId SURFACE = 0;

enum Layer : int16_t {
  OBJECT,
  FOOT,     // inferred: on the support under an object
  RIM,      // inferred: inside a solid, where it was cut. These are in no index
  RETIRED,  // made with another grid, so in no index either
  TILE,     // of a surface. The next two layers are for surfaces that face along y and z
};

// How far single precision may put a place off.
inline float rounding_at(Point place) { return 1.2e-7f * place.absolute().most(); }

struct alignas(64) Voxel {
  Point center, half;  // of the box that holds its returns
  int32_t hull = NONE;
  uint32_t serial = 0;  // 0 once it is erased
  double seconds;       // of its last return, by the clock
  VoxelKey key;
  int32_t parent = NONE;  // an inferred voxel lasts as long as the one that it was inferred from
  uint32_t parent_serial : 30;
  uint32_t doubts : 2;  // how often it must be hit again, or else it was dust

  static constexpr uint32_t MOST_SERIAL = (1 << 30) - 1, MOST_DOUBTS = 2;

  bool is_indexed() const { return key.layer != RIM && key.layer != RETIRED; }
  bool is_inferred() const { return parent != NONE; }
  // Of lengths, at the farthest range that has voxels of its level.
  float most_growth() const { return 1.5f * (1 << key.level); }
};

struct HullState {
  Shape shape;
  TrackId track;
  Extent filled;        // by its voxels when it was made
  Extent extent;        // of the shape
  double oldest;        // no voxel's last return is older
  Vec padded;           // the half sizes with the margin
  float margin = NAN;   // for which those were worked out
  float roughness = 0;  // half the thickness that a slab needs for its voxels alone
  int8_t join_tries = 0;
  bool is_used = false;
  bool is_ground = false;
  bool is_stale = false;    // its shape must be remade
  bool is_coarse = false;   // it was joined to stay within `max_count`, and is not tight
  bool is_solid = false;    // it is filled although no sensor can tell
  bool has_lost = false;    // voxels, since the shape was last checked
  bool is_unswept = false;  // `voxels` names some that are no longer its own
  bool has_inferred = false;
  bool has_doubts = false;

  Point center() const { return as_point(shape.center); }
};

struct Hull : HullState {
  std::vector<int32_t> voxels;

  template <class Archive>
  void archive(Archive& archive) {
    archive(static_cast<HullState&>(*this), voxels);
  }
};

// In the hull's own axes. Only a slab's thickness counts the size of the voxel.
inline Extent filled_by(const Voxel& voxel, const Axes& axes, const Hull& hull) {
  return Extent::around(axes * (voxel.center - hull.center()), {0, 0, hull.shape.is_box ? voxel.half.z : 0});
}

// The square of the factor by which an ellipsoid must be scaled to hold a box along the frame's axes, or a little more.
class Gauge {
 public:
  explicit Gauge(const Shape& ellipsoid) : center_(as_point(ellipsoid.center)), map_(as_axes(ellipsoid.to_sphere())) {
    columns_ = map_.transposed();
    squares_ = {columns_.a.dot(columns_.a), columns_.b.dot(columns_.b), columns_.c.dot(columns_.c)};
    skews_ = Point{columns_.b.dot(columns_.c), columns_.a.dot(columns_.c), columns_.a.dot(columns_.b)}.absolute();
  }

  float operator()(Point center, Point half) const {
    const Point local = map_ * (center - center_);
    const Point pairs{half.y * half.z, half.x * half.z, half.x * half.y};
    return local.dot(local) + 2 * (half.dot((columns_ * local).absolute()) + skews_.dot(pairs)) +
           squares_.dot(half.times(half));
  }

 private:
  Point center_, squares_, skews_;
  Axes map_, columns_;
};

// How far a box that has these half sizes along its `own` axes reaches along `others`.
inline Point reaches_along(const Axes& others, const Axes& own, Point half) {
  return {half.dot((own * others.a).absolute()), half.dot((own * others.b).absolute()),
          half.dot((own * others.c).absolute())};
}

// Roughly how far the place is outside the shape; negative inside.
float distance_to(const Shape& shape, Point place);

class Map {
 public:
  std::vector<Voxel> voxels;
  std::vector<Hull> hulls;

  // Those of a tile's box, with its surface's normal last. An object's voxels lie along the frame's own.
  const Axes& axes_of(int32_t tile) const { return axes_[tile]; }
  bool holds(const Shape& shape, int32_t row) const;

  int32_t find(const VoxelKey& key) const {
    return index_.find(key.hash(), [&](int32_t row) { return voxels[row].key == key; });
  }
  // The voxel of each key_at(i), or NONE. The map is far larger than the cache, so they are fetched ahead.
  template <class KeyAt>
  void find_all(Size count, const KeyAt& key_at, std::vector<int32_t>& rows) const {
    constexpr Size AHEAD = 16;
    rows.resize(count);
    for (Size i = 0; i < count + 2 * AHEAD; ++i) {
      if (i < count) index_.prefetch(rows[i] = key_at(i).hash());
      if (const Size k = i - AHEAD; 0 <= k && k < count) {
        rows[k] = index_.find(rows[k], [](int32_t) { return true; });
        if (rows[k] != NONE) prefetch(rows[k]);
      }
      if (const Size k = i - 2 * AHEAD; k >= 0 && rows[k] != NONE && !(voxels[rows[k]].key == key_at(k)))
        rows[k] = find(key_at(k));
    }
  }
  // Whether the row, if any, is still the voxel of that key.
  bool still_has(int32_t row, const VoxelKey& key) const {
    return row != NONE && voxels[row].serial && voxels[row].key == key;
  }
  void prefetch(int32_t row) const { __builtin_prefetch(&voxels[row]); }

  // It is in no hull yet.
  int32_t insert(const Voxel& voxel);
  int32_t insert_tile(const Voxel& voxel, Axes axes);
  // Widens a voxel to hold an extent in its own axes, about its centre. Its hull goes stale if it no longer holds it.
  void widen(int32_t row, const Extent& extent, double seconds);
  // Takes so much off a tile, on one side of its surface.
  void trim(int32_t row, float side, float thickness);
  void attach(int32_t row, int32_t hull);

  // Hulls go on naming such voxels until the next sweep.
  void detach(int32_t row);
  void erase(int32_t row);
  void sweep();
  void retire_keys();
  void shift(Vec by);

  int32_t add_hull(const Shape& shape, TrackId track, std::vector<int32_t> members);
  // Returns its voxels, which are then in no hull.
  std::vector<int32_t> dissolve(int32_t hull);

  bool has_parent(const Voxel& voxel) const { return voxels[voxel.parent].serial == voxel.parent_serial; }
  Size hull_count() const { return hulls.size() - unused_hulls_.size(); }

  template <class Visit>
  void each_hull(const Visit& visit) {
    for (int32_t row = 0; row < Size(hulls.size()); ++row) {
      if (hulls[row].is_used) visit(row, hulls[row]);
    }
  }

  template <class Archive>
  void archive(Archive& archive) {
    archive(voxels, hulls, axes_, index_, unused_voxels_, unused_hulls_, erased_, unswept_, serial_);
  }

 private:
  std::vector<Axes> axes_;
  Index index_;
  std::vector<int32_t> unused_voxels_, unused_hulls_, erased_, unswept_;
  uint32_t serial_ = 0;
};
