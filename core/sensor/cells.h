// The voxels that a view's returns fall into, and which of them belong together.
#pragma once
#include "map/index.h"
#include "sensor/view.h"

struct Link {
  int32_t a, b;
};
using Links = std::vector<Link>;

// Each cell's neighbours along links, in both directions.
class Neighbours {
 public:
  struct Range {
    const int32_t *first, *last;
    const int32_t* begin() const { return first; }
    const int32_t* end() const { return last; }
  };

  Neighbours() = default;
  Neighbours(Size cells, std::initializer_list<const Links*> lists);
  Range of(Size cell) const { return {others_.data() + starts_[cell], others_.data() + starts_[cell + 1]}; }

 private:
  std::vector<uint32_t> starts_;
  std::vector<int32_t> others_;
};

// The part of a voxel's returns that one view gave.
struct Cell {
  VoxelKey key;
  Point mean, low, high;
  int32_t first, count;  // the row of its first return, and their number
};

// Returns that follow each other in one cell.
struct Run {
  int32_t start, end, cell;
};

// The level and the place in a grid of that `side`, as Cells finds them.
VoxelKey key_at(const View& view, Point place, float side);

class Cells {
 public:
  std::vector<Cell> cells;
  std::vector<Run> runs;
  Links links;                  // cells that touch, or lie on neighbouring rays with a gentle step between them
  Links slants;                 // those with a steep step that is like the next, as on a surface seen at a slant
  Links jumps;                  // those with any other step, where one thing hides another
  std::vector<int32_t> in_row;  // cells with a link or a slant on two opposite sides

  // Takes the returns of the runs. With the ground's normal `up`, a short level step is a slant too, for only one ring
  // may meet the top of a box.
  void read(const View& view, const std::vector<Run>& stretches, float side, Point up);

  Size size() const { return cells.size(); }
  const Cell& operator[](Size cell) const { return cells[cell]; }
  int32_t cell_of(int32_t row) const { return cell_of_[row]; }
  float side_of(const Cell& cell) const { return side_ * (1 << cell.key.level); }

  // Calls visit(cell) for those of that level whose means are within `reach` sides of the place, in the eight blocks
  // round it.
  template <class Visit>
  void each_near(Point place, int level, float reach, const Visit& visit) const {
    const float side = side_ * (1 << level);
    const auto first = [&](float value) { return int32_t(std::floor(std::clamp(value / side, -1e9f, 1e9f))) - 2; };
    const int32_t x = first(place.x), y = first(place.y), z = first(place.z);
    for (int corner = 0; corner < 8; ++corner) {
      const VoxelKey key{x + (corner & 1) * 4, y + (corner & 2) * 2, z + (corner & 4), int16_t(level), 0};
      const int32_t block = find_block(block_key(key));
      if (block == NONE) continue;
      each_bit(blocks_[block].mask, [&](int bit) {
        const int32_t cell = cell_at_[blocks_[block].rank(bit)];
        const Point gap = cells[cell].mean - place;
        if (gap.dot(gap) <= reach * reach * side * side) visit(cell);
      });
    }
  }

 private:
  // 4 x 4 x 4 voxels with a bit for each, so that most neighbours need no look-up.
  struct Block {
    VoxelKey key;
    uint64_t mask;
    int32_t first;
    int32_t rank(int bit) const { return first + __builtin_popcountll(mask & ((uint64_t(1) << bit) - 1)); }
  };

  float side_ = 1;
  Index index_;
  std::vector<Block> blocks_;
  std::vector<int32_t> cell_at_;  // by rank
  std::vector<int32_t> cell_of_;  // of each return

  static VoxelKey block_key(VoxelKey key) { return {key.x >> 2, key.y >> 2, key.z >> 2, key.level, 0}; }
  int32_t find_block(VoxelKey key) const {
    return index_.find(key.hash(), [&](int32_t row) { return blocks_[row].key == key; });
  }

  void find_runs(const View& view, const std::vector<Run>& stretches);
  void add_up(const View& view);
  void link_touching();
  void link_levels(const View& view);
  void link_rays(const View& view, Point up);
};
