// Voxels' names, and a table that finds things by them.
#pragma once
#include "math/vectors.h"

// A voxel's side is the grid's, doubled `level` times. Several things may lie in one place, each in its own layer.
struct VoxelKey {
  int32_t x, y, z;
  int16_t level, layer;

  bool operator==(const VoxelKey& other) const { return !std::memcmp(this, &other, sizeof other); }
  VoxelKey in_layer(int other) const { return {x, y, z, level, int16_t(other)}; }
  VoxelKey coarser() const { return {x >> 1, y >> 1, z >> 1, int16_t(level + 1), layer}; }
  uint32_t hash() const {
    const uint64_t mixed = uint32_t(x) * 0x9e3779b97f4a7c15u + uint32_t(y) * 0xc2b2ae3d27d4eb4fu +
                           uint32_t(z) * 0x165667b19e3779f9u + uint32_t(level * 8 + layer) * 0xd6e8feb86659fd93u;
    return uint32_t((mixed ^ mixed >> 32) * 0x9e3779b97f4a7c15u >> 32);
  }
};

// Open addressing. It holds rows of the owner's own array, and asks the owner whether a row is the one wanted.
class Index {
 public:
  struct Slot {
    uint32_t hash;
    int32_t row = -1;
  };

  explicit Index(Size expected = 0) {
    size_t size = 1024;
    while (Size(size) < 2 * expected) size *= 2;
    slots_.resize(size);
  }

  void prefetch(uint32_t hash) const { __builtin_prefetch(&slots_[hash & mask()]); }

  template <class Matches>
  int32_t find(uint32_t hash, const Matches& matches) const {
    for (size_t i = hash & mask();; i = (i + 1) & mask()) {
      const Slot slot = slots_[i];
      if (slot.row < 0 || (slot.hash == hash && matches(slot.row))) return slot.row;
    }
  }

  void insert(uint32_t hash, int32_t row) {
    if (2 * ++count_ > slots_.size()) {
      std::vector<Slot> former(2 * slots_.size());
      former.swap(slots_);
      for (const Slot slot : former) {
        if (slot.row >= 0) place(slot);
      }
    }
    place({hash, row});
  }

  // Later slots move up into the hole, so that no search ends early.
  void erase(uint32_t hash, int32_t row) {
    size_t hole = hash & mask();
    while (slots_[hole].row != row) hole = (hole + 1) & mask();
    for (size_t i = (hole + 1) & mask(); slots_[i].row >= 0; i = (i + 1) & mask()) {
      if (((i - slots_[i].hash) & mask()) < ((i - hole) & mask())) continue;
      slots_[hole] = slots_[i];
      hole = i;
    }
    slots_[hole].row = -1;
    --count_;
  }

  template <class Archive>
  void archive(Archive& archive) {
    archive(slots_, count_);
  }

 private:
  std::vector<Slot> slots_;
  size_t count_ = 0;

  size_t mask() const { return slots_.size() - 1; }

  void place(Slot slot) {
    size_t i = slot.hash & mask();
    while (slots_[i].row >= 0) i = (i + 1) & mask();
    slots_[i] = slot;
  }
};
