#include "sensor/cells.h"

#include <numeric>

Neighbours::Neighbours(Size cells, std::initializer_list<const Links*> lists) : starts_(cells + 2) {
  for (const Links* links : lists) {
    for (const auto [a, b] : *links) {
      ++starts_[a + 2];
      ++starts_[b + 2];
    }
  }
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  others_.resize(starts_.back());
  for (const Links* links : lists) {
    for (const auto [a, b] : *links) {
      others_[starts_[a + 1]++] = b;
      others_[starts_[b + 1]++] = a;
    }
  }
}

namespace {

struct Keys {
  Ints x, y, z, levels;
};

// The level is the power of two that is nearest to the growth.
Keys keys_at(const View& view, const Places& places, float side) {
  Floats squares = view.images.empty() ? Floats{} : Floats{} + INFINITY;
  for (const RangeImage& image : view.images) {
    const Places rays = places - in_all_lanes<Floats>(image.eye);
    squares = lesser(squares, rays.dot(rays));
  }
  squares = greater(squares * (2 / (view.settings.near_range * view.settings.near_range)), Floats{} + 1);
  const Ints levels = lesser(((Ints(squares) >> 23) - 127) >> 1, Ints{} + Tuning::MOST_LEVEL);
  const Floats scales = Floats(Ints(Floats{} + 1 / side) - (levels << 23));
  return {floors(places.x * scales), floors(places.y * scales), floors(places.z * scales), levels};
}

}  // namespace

VoxelKey key_at(const View& view, Point place, float side) {
  const Keys keys = keys_at(view, in_all_lanes<Floats>(place), side);
  return {keys.x[0], keys.y[0], keys.z[0], int16_t(keys.levels[0]), 0};
}

void Cells::read(const View& view, const std::vector<Run>& stretches, float side, Point up) {
  side_ = side;
  index_ = Index(blocks_.size());
  for (Links* list : {&links, &slants, &jumps}) list->clear();
  in_row.clear();
  blocks_.clear();
  runs.clear();
  find_runs(view, stretches);
  add_up(view);
  link_touching();
  link_levels(view);
  link_rays(view, up);
}

// Until `add_up`, a run's cell is its block times 64, plus its bit.
void Cells::find_runs(const View& view, const std::vector<Run>& stretches) {
  constexpr int BATCH = 64;
  int32_t block = NONE;
  for (const Run stretch : stretches) {
    for (int32_t start = stretch.start; start < stretch.end; start += BATCH) {
      const int count = lesser(BATCH, stretch.end - start);
      int32_t x[BATCH + 1], y[BATCH + 1], z[BATCH + 1], levels[BATCH + 1];
      int filled = 0;
      for (; filled < count; filled += WIDTH) {
        const Keys keys = keys_at(view, view.from(start + filled), side_);
        store(keys.x, x + filled);
        store(keys.y, y + filled);
        store(keys.z, z + filled);
        store(keys.levels, levels + filled);
      }
      x[filled] = y[filled] = z[filled] = levels[filled] = 0;
      uint64_t ends = uint64_t(1) << (count - 1);
      for (int i = 0; i < count; i += WIDTH) {
        const auto differ = [&](const int32_t* v) { return loaded<Ints>(v + i) != loaded<Ints>(v + i + 1); };
        ends |= uint64_t(bits(differ(x) | differ(y) | differ(z) | differ(levels))) << i;
      }
      int32_t first = start;
      each_bit(ends & ~uint64_t(0) >> (BATCH - count), [&](int i) {
        const VoxelKey key = block_key({x[i], y[i], z[i], int16_t(levels[i]), 0});
        if (block == NONE || !(blocks_[block].key == key)) block = find_block(key);
        if (block == NONE) {
          block = blocks_.size();
          blocks_.push_back({key, 0, 0});
          index_.insert(key.hash(), block);
        }
        const int bit = (x[i] & 3) | (y[i] & 3) << 2 | (z[i] & 3) << 4;
        blocks_[block].mask |= uint64_t(1) << bit;
        runs.push_back({first, start + i + 1, block * 64 + bit});
        first = start + i + 1;
      });
    }
  }
}

void Cells::add_up(const View& view) {
  int32_t count = 0;
  for (Block& block : blocks_) {
    block.first = count;
    count += __builtin_popcountll(block.mask);
  }
  cell_at_.assign(count, NONE);
  cell_of_.assign(view.size, NONE);
  cells.clear();
  struct Sums {
    Floats4 origin, offsets, low, high;
  };
  std::vector<Sums> sums;
  sums.reserve(count);
  const auto place_of = [&](int32_t row) { return Floats4{view.x[row], view.y[row], view.z[row], 0}; };
  for (Run& run : runs) {
    const Block& block = blocks_[run.cell / 64];
    const int bit = run.cell % 64;
    int32_t& cell = cell_at_[block.rank(bit)];
    if (cell == NONE) {
      const VoxelKey& key = block.key;
      cell = cells.size();
      cells.push_back({{key.x * 4 + bit % 4, key.y * 4 + bit / 4 % 4, key.z * 4 + bit / 16, key.level, 0}});
      cells.back().first = run.start;
      sums.push_back({place_of(run.start), Floats4{}, place_of(run.start), place_of(run.start)});
    }
    run.cell = cell;
    Sums own = sums[run.cell];
    for (int32_t row = run.start; row < run.end; ++row) {
      const Floats4 place = place_of(row);
      own = {own.origin, own.offsets + (place - own.origin), lesser(own.low, place), greater(own.high, place)};
      cell_of_[row] = run.cell;
    }
    sums[run.cell] = own;
    cells[run.cell].count += run.end - run.start;
  }
  const auto point = [](Floats4 v) { return Point{v[0], v[1], v[2]}; };
  for (int32_t cell = 0; cell < count; ++cell) {
    cells[cell].mean = point(sums[cell].origin + sums[cell].offsets / float(cells[cell].count));
    cells[cell].low = point(sums[cell].low);
    cells[cell].high = point(sums[cell].high);
  }
}

void Cells::link_touching() {
  constexpr int WAYS = 13, OWN = 13;  // the other thirteen ways look back
  struct Steps {
    struct {
      uint8_t block, bit;
    } to[64][WAYS];
    uint64_t leading[27] = {};  // the voxels that have a step into each neighbouring block
    Steps() {
      for (int bit = 0; bit < 64; ++bit) {
        for (int way = 0; way < WAYS; ++way) {
          const int x = bit % 4 + way % 3 + 3, y = bit / 4 % 4 + way / 3 % 3 + 3, z = bit / 16 + way / 9 + 3;
          to[bit][way] = {uint8_t(x / 4 + y / 4 * 3 + z / 4 * 9), uint8_t(x % 4 + y % 4 * 4 + z % 4 * 16)};
          leading[to[bit][way].block] |= uint64_t(1) << bit;
        }
      }
    }
  };
  static const Steps steps;
  for (const Block& own : blocks_) {
    Link found[64 * WAYS + 1], *end = found;
    static const Block EMPTY{};
    const Block* around[27];
    for (int k = 0; k < 27; ++k) {
      const VoxelKey key{own.key.x + k % 3 - 1, own.key.y + k / 3 % 3 - 1, own.key.z + k / 9 - 1, own.key.level, 0};
      const int32_t other = k != OWN && steps.leading[k] & own.mask ? find_block(key) : NONE;
      around[k] = other == NONE ? &EMPTY : &blocks_[other];
    }
    around[OWN] = &own;
    each_bit(own.mask, [&](int bit) {
      const int32_t rank = own.rank(bit);
      for (const auto step : steps.to[bit]) {
        *end = {rank, around[step.block]->rank(step.bit)};
        end += around[step.block]->mask >> step.bit & 1;
      }
    });
    links.insert(links.end(), found, end);
  }
  for (Link& link : links) link = {cell_at_[link.a], cell_at_[link.b]};
}

void Cells::link_levels(const View& view) {
  for (int32_t cell = 0; cell < size() && !view.images.empty(); ++cell) {
    const int level = cells[cell].key.level;
    const float border = view.start_of_level(level + 1);
    if (level == Tuning::MOST_LEVEL || view.range_to(cells[cell].mean) + side_of(cells[cell]) < border) continue;
    each_near(cells[cell].mean, level + 1, 1.1f, [&](int32_t other) { links.push_back({cell, other}); });
  }
}
