// Numbers the occupied cells of an unbounded grid in the order in which they are first seen.
#pragma once
#include "common.h"

// A cell is named by whole numbers kept as doubles, which no coordinate can overflow. Adding 0.0 turns -0.0 into 0.0.
inline Vec cell_at(Vec p, double size) {
  return {std::floor(p.x / size) + 0.0, std::floor(p.y / size) + 0.0, std::floor(p.z / size) + 0.0};
}

template <class Cell>  // three such numbers, or one key
class CellTable {
 public:
  std::vector<Cell> cells;

  explicit CellTable(Size expected = 0) {
    Size size = 4096;
    while (size < 3 * expected) size *= 2;
    slots_.assign(size, -1), cells.reserve(expected);
  }

  int32_t find(Cell cell) const { return slots_[slot(cell)]; }  // -1 if it is not occupied

  int32_t insert(Cell cell) {
    int32_t& number = slots_[slot(cell)];
    if (number >= 0) return number;
    number = int32_t(cells.size()), cells.push_back(cell);
    if (3 * cells.size() > slots_.size()) grow();
    return int32_t(cells.size() - 1);
  }

 private:
  std::vector<int32_t> slots_;

  static uint64_t bits(double value) { return same_bits<uint64_t>(value); }
  static bool same(Vec a, Vec b) {
    return !((bits(a.x) ^ bits(b.x)) | (bits(a.y) ^ bits(b.y)) | (bits(a.z) ^ bits(b.z)));
  }
  static bool same(uint64_t a, uint64_t b) { return a == b; }
  static uint64_t hash(uint64_t key) { return (key ^ key >> 29) * 0x9e3779b97f4a7c15u; }
  static uint64_t hash(Vec cell) { return hash(hash(hash(bits(cell.x)) + bits(cell.y)) + bits(cell.z)); }

  size_t slot(Cell cell) const {
    const size_t mask = slots_.size() - 1;
    size_t i = hash(cell) >> (64 - __builtin_popcountll(mask));
    while (slots_[i] >= 0 && !same(cells[slots_[i]], cell)) i = (i + 1) & mask;
    return i;
  }

  void grow() {
    slots_.assign(4 * slots_.size(), -1);
    for (size_t i = 0; i < cells.size(); ++i) slots_[slot(cells[i])] = int32_t(i);
  }
};
