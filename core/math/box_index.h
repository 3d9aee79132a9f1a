// Finds the boxes that meet another. All lie along the frame's axes.
#pragma once
#include "math/lanes.h"

struct Extent {
  Point low = all_three(INFINITY), high = all_three(-INFINITY);

  static Extent around(Point center, Point half) { return {center - half, center + half}; }
  void add(Point place) { *this = {low.lower(place), high.upper(place)}; }
  void add(const Extent& other) { *this = {low.lower(other.low), high.upper(other.high)}; }
  Point center() const { return (low + high) * 0.5f; }
  Point half() const { return (high - low) * 0.5f; }
};

// A tree with a child in each lane, over the boxes in the order of a space-filling curve.
class BoxIndex {
 public:
  struct Entry {
    Extent extent;
    int32_t row;
  };

  BoxIndex() = default;
  explicit BoxIndex(std::vector<Entry> entries) {
    if (entries.empty()) return;
    sort_along_curve(entries);
    for (const Entry& entry : entries) rows_.push_back(entry.row);
    do {
      std::vector<Node>& level = levels_.emplace_back((entries.size() + WIDTH - 1) / WIDTH);
      std::vector<Entry> parents(level.size());
      for (size_t k = 0; k < entries.size(); ++k) {
        set_lane(level[k / WIDTH].lows, k % WIDTH, as_vec(entries[k].extent.low));
        set_lane(level[k / WIDTH].highs, k % WIDTH, as_vec(entries[k].extent.high));
        parents[k / WIDTH].extent.add(entries[k].extent);
      }
      entries = std::move(parents);
    } while (entries.size() > 1);
  }

  // Neighbours mostly follow each other.
  const std::vector<int32_t>& rows() const { return rows_; }

  // Calls visit(row) for each.
  template <class Visit>
  void each_meeting(const Extent& extent, const Visit& visit) const {
    const Places low = in_all_lanes<Floats>(extent.low), high = in_all_lanes<Floats>(extent.high);
    struct Waiting {
      int32_t level, row;
    } stack[WIDTH * 16];
    stack[0] = {int32_t(levels_.size()) - 1, 0};
    for (int size = !levels_.empty(); size;) {
      const Waiting next = stack[--size];
      const Node& node = levels_[next.level][next.row];
      const Ints apart = (node.lows.x > high.x) | (node.lows.y > high.y) | (node.lows.z > high.z);
      each_bit(bits(~apart & (node.highs.x >= low.x) & (node.highs.y >= low.y) & (node.highs.z >= low.z)),
               [&](int lane) {
                 if (next.level) {
                   stack[size++] = {next.level - 1, next.row * WIDTH + lane};
                 } else {
                   visit(rows_[next.row * WIDTH + lane]);
                 }
               });
    }
  }

 private:
  struct Node {
    Places lows = in_all_lanes<Floats>(all_three(NAN)), highs = lows;  // an unused lane meets nothing
  };
  std::vector<std::vector<Node>> levels_;
  std::vector<int32_t> rows_;

  static void sort_along_curve(std::vector<Entry>& entries) {
    Extent all;
    for (const Entry& entry : entries) all.add(entry.extent.center());
    const float scale = 4095 / greater(2 * all.half().most(), 1e-30f);
    const auto spread = [](float value) {  // twelve bits, with two zeros after each
      uint64_t v = uint32_t(lesser(greater(value, 0.f), 4095.f));
      v = (v | v << 16) & 0xff0000ffu;
      v = (v | v << 8) & 0xf00f00f00fu;
      v = (v | v << 4) & 0xc30c30c30c3u;
      return (v | v << 2) & 0x249249249249u;
    };
    std::vector<uint64_t> codes(entries.size());
    for (size_t k = 0; k < entries.size(); ++k) {
      const Point at = (entries[k].extent.center() - all.low) * scale;
      codes[k] = (spread(at.x) | spread(at.y) << 1 | spread(at.z) << 2) << 28 | k;
    }
    std::sort(codes.begin(), codes.end());
    std::vector<Entry> sorted;
    sorted.reserve(entries.size());
    for (const uint64_t code : codes) sorted.push_back(entries[code & ((1 << 28) - 1)]);
    entries = std::move(sorted);
  }
};
