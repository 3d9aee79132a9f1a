// Points as the cells of a grid that widens with the range, and which cells touch.
#include <memory>

#include "cell_table.h"

namespace {

// The occupied cells, in bricks of 4 x 4 x 4 with a bit for each, so that most neighbours need no look-up.
class Bricks {
 public:
  // A key's lowest six bits name the cell within its brick. Bricks 2^19 apart share a key, which only joins them.
  static constexpr int64_t X = 64, Y = X << 19, Z = Y << 19;

  static uint64_t key_of(uint64_t x, uint64_t y, uint64_t z) {
    return ((x & 3) | (y & 3) << 2 | (z & 3) << 4) + (x >> 2) * X + (y >> 2) * Y + (z >> 2) * Z;
  }

  int32_t occupy(uint64_t key) {
    const int32_t brick = table_.insert(key & -X);
    if (brick == Size(bricks_.size())) bricks_.push_back({});
    bricks_[brick].mask |= uint64_t(1) << key % X;
    return brick;
  }

  // Ends the occupying, and returns the number of cells.
  int32_t close() {
    int32_t count = 0;
    for (Brick& brick : bricks_) brick.first = count, count += __builtin_popcountll(brick.mask);
    return count;
  }

  int32_t rank(int32_t brick, uint32_t bit) const { return bricks_[brick].rank(bit); }

  // Writes the ranks of each two cells that touch, if one is `wanted`. Returns the end.
  int32_t* write_links(const uint8_t* wanted, bool all, int32_t* out) const {
    Step steps[64][26];
    uint64_t leading[27] = {};  // the cells that have a step into each neighbouring brick
    const int count = all ? 13 : 26;  // the others look back
    for (int bit = 0; bit < 64; ++bit)
      for (int k = 0; k < count; ++k) {
        const int way = k + (k >= 13), x = bit % 4 + way % 3 + 3, y = bit / 4 % 4 + way / 3 % 3 + 3,
                  z = bit / 16 + way / 9 + 3;
        steps[bit][k] = {uint8_t(x / 4 + y / 4 * 3 + z / 4 * 9), uint8_t(x % 4 + y % 4 * 4 + z % 4 * 16)};
        leading[steps[bit][k].brick] |= uint64_t(1) << bit;
      }
    for (size_t b = 0; b < bricks_.size(); ++b) {
      const Brick own = bricks_[b];
      uint64_t mask = all ? own.mask : 0;
      for (uint64_t left = own.mask ^ mask, rank = own.first; left; left &= left - 1)
        mask |= (left & -left) * wanted[rank++];
      uint32_t needed = 0;
      for (int k = 0; k < 27; ++k) needed |= uint32_t((leading[k] & mask) != 0) << k;
      Brick around[27] = {};
      for (around[13] = own, needed &= ~(1u << 13); needed; needed &= needed - 1) {
        const int k = __builtin_ctz(needed);
        const int32_t other = table_.find(table_.cells[b] + (k % 3 - 1) * X + (k / 3 % 3 - 1) * Y + (k / 9 - 1) * Z);
        if (other >= 0) around[k] = bricks_[other];
      }
      for (; mask; mask &= mask - 1) {
        const int bit = __builtin_ctzll(mask), rank = own.rank(bit);
        for (int k = 0; k < count; ++k) {
          const Brick& other = around[steps[bit][k].brick];
          out[0] = rank, out[1] = other.rank(steps[bit][k].bit), out += 2 * (other.mask >> steps[bit][k].bit & 1);
        }
      }
    }
    return out;
  }

 private:
  struct Brick {
    uint64_t mask;
    int32_t first;
    int32_t rank(uint32_t bit) const { return first + __builtin_popcountll(mask & ((uint64_t(1) << bit) - 1)); }
  };
  struct Step { uint8_t brick, bit; };
  CellTable<uint64_t> table_;
  std::vector<Brick> bricks_;
};

// Rounded down, in the low bits.
uint64_t whole(double value) { return same_bits<uint64_t>(std::floor(value) + 0x1.8p52); }

struct Run { int32_t end, brick; uint32_t bit; };  // of points that follow each other in one cell

// The grid is even in a space in which ranges beyond the near one are drawn in.
Size find_runs(const double* points, Size n, Vec sensor, double near_range, float most_growth, double size,
               Bricks& bricks, Run* runs) {
  constexpr int BLOCK = 256;
  const double per_near = 1 / near_range, per_size = 1 / size;
  Size found = 0;
  for (Size start = 0; start < n; start += BLOCK) {
    const int count = int(lesser<Size>(BLOCK, n - start));
    uint64_t keys[BLOCK + 1];
    for (int i = 0; i < count; ++i) {
      const Vec ray = Vec::at(points + 3 * (start + i)) - sensor;
      const float range = greater(std::sqrt(float(ray.dot(ray) * per_near * per_near)), 1.f),
                  bent = lesser(range, most_growth);
      const Vec drawn = ray * (per_size * ((logarithm(bent) * bent + range) / (range * bent)));
      keys[i] = Bricks::key_of(whole(drawn.x), whole(drawn.y), whole(drawn.z));
    }
    keys[count] = ~keys[count - 1];
    int lasts[BLOCK], own = 0;
    for (int i = 0; i < count; ++i) lasts[own] = i, own += keys[i] != keys[i + 1], fetch_ahead(points + 3 * (start + i));
    for (int k = 0; k < own; ++k)
      runs[found++] = {int32_t(start + lasts[k] + 1), bricks.occupy(keys[lasts[k]]), uint32_t(keys[lasts[k]] % 64)};
  }
  return found;
}

py::tuple grid_cells(const Doubles& points, const Doubles& sensor, double near_range, float most_growth, double size,
                     Size first_linked) {
  const Size n = checked(points, {ANY, 3});
  checked(sensor, {3});
  const std::unique_ptr<Run[]> runs(new Run[n]);
  Bricks bricks;
  Size run_count = 0, m = 0, link_count = 0;
  run([&] {
    run_count = find_runs(points.data(), n, Vec::at(sensor.data()), near_range, most_growth, size, bricks, runs.get());
    m = bricks.close();
  });
  const Size room = first_linked <= 0 ? 13 * m : 26 * lesser(m, greater<Size>(n - first_linked, 0));
  Indices cell_of(n), firsts(m), counts(m), links({room + 1, Size(2)});
  Doubles means({m, Size(3)});
  run([&, in = points.data(), cell = cell_of.mutable_data(), first = firsts.mutable_data(),
       count = counts.mutable_data(), mean = means.mutable_data(), link = links.mutable_data()] {
    std::vector<int32_t> cell_at(m, -1);  // by rank; cells are numbered as they are first met
    std::vector<uint8_t> wanted(m);
    std::fill_n(count, m, 0), std::fill_n(mean, 3 * m, 0.0);
    for (int32_t k = 0, i = 0, next = 0; k < run_count; ++k) {
      const int32_t rank = bricks.rank(runs[k].brick, runs[k].bit), known = cell_at[rank], end = runs[k].end;
      const int32_t c = cell_at[rank] = known < 0 ? next : known;
      if (next < m) first[next] = i;
      next += known < 0, count[c] += end - i, wanted[rank] |= end > first_linked;
      Vec sum = Vec::at(mean + 3 * Size(c));
      for (; i < end; ++i) fetch_ahead(in + 3 * Size(i)), cell[i] = c, sum = sum + Vec::at(in + 3 * Size(i));
      sum.store(mean + 3 * Size(c));
    }
    for (Size c = 0; c < m; ++c) (Vec::at(mean + 3 * c) * (1.0 / count[c])).store(mean + 3 * c);
    if (room) link_count = (bricks.write_links(wanted.data(), first_linked <= 0, link) - link) / 2;
    for (Size i = 0; i < 2 * link_count; ++i) link[i] = cell_at[link[i]];
  });
  return py::make_tuple(cell_of, firsts, counts, means, first_rows(links, link_count));
}

}  // namespace

void add_grid_kernels(py::module_& module) { module.def("grid_cells", &grid_cells); }
