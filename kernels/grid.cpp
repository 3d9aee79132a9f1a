// Points as the cells of a grid that widens with the range, and which cells touch.
#include <memory>

#include "cell_table.h"
#include "lanes.h"

namespace {

// The occupied cells, in bricks of 4 x 4 x 4 with a bit for each, so that most neighbours need no look-up.
class Bricks {
 public:
  // A key's lowest six bits name the cell within its brick. Bricks 2^19 apart share a key, which only joins them.
  static constexpr uint64_t X = 64, Y = X << 19, Z = Y << 19;

  static uint64_t key_of(int64_t x, int64_t y, int64_t z) {
    return ((x & 3) | (y & 3) << 2 | (z & 3) << 4) + (x >> 2) * X + (y >> 2) * Y + (z >> 2) * Z;
  }

  explicit Bricks(Size points) : table_(lesser<Size>(points / 2, 20000)) { bricks_.reserve(table_.cells.capacity()); }

  // Returns the brick, and whether the cell was empty.
  std::pair<int32_t, bool> occupy(uint64_t key) {
    const int32_t brick = table_.insert(key & -X);
    if (brick == Size(bricks_.size())) bricks_.push_back({});
    const uint64_t before = bricks_[brick].mask;
    bricks_[brick].mask |= uint64_t(1) << key % X;
    return {brick, bricks_[brick].mask != before};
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

// Rounded down. What is absurdly far shares the outermost cells.
template <class F>
WholesOf<F> wholes(F values) {
  values = lesser(greater(values, F{} - 1e9f), F{} + 1e9f);
  const WholesOf<F> found = truncated(values);
  return found + (floats<F>(found) > values);
}

constexpr int STRETCH = 256;                       // of points; no run goes on past its end
struct Run { int32_t end, brick; uint32_t bit; };  // of points that follow each other in one cell

// Calls visit(end, key) for each run. The grid is even in a space in which ranges beyond the near one are drawn in.
template <class F, class Visit>
void each_run(const double* points, Size n, Vec sensor, double near_range, float most_growth, double size,
              const Visit& visit) {
  using Wholes = WholesOf<F>;
  constexpr int LANES = LANES_OF<F>;
  const Offsets<F> offsets(sensor);
  const float per_near = float(1 / near_range), per_size = float(1 / size);
  for (Size start = 0; start < n; start += STRETCH) {
    const int count = int(lesser<Size>(STRETCH, n - start)), parts = (count + LANES - 1) / LANES;
    VecOf<F> rays[STRETCH / LANES];
    F squares[STRETCH / LANES];
    int32_t x[STRETCH + 1], y[STRETCH + 1], z[STRETCH + 1];
    for (int k = 0; k < parts; ++k) {
      rays[k] = offsets.of(points + 3 * (start + k * LANES), count - k * LANES);
      squares[k] = rays[k].dot(rays[k]) * (per_near * per_near);
    }
    for (int k = 0; k < parts; ++k) {
      F scale = per_size - F{};
      if (bits(squares[k] > 1)) {
        const F range = greater(roots(squares[k]), F{} + 1), bent = lesser(range, most_growth - F{});
        scale *= (logarithms(bent) * bent + range) / (range * bent);
      }
      store(wholes(rays[k].x * scale), x + k * LANES), store(wholes(rays[k].y * scale), y + k * LANES);
      store(wholes(rays[k].z * scale), z + k * LANES);
    }
    x[parts * LANES] = y[parts * LANES] = z[parts * LANES] = 0, x[count] = INT32_MIN;
    for (int first = 0; first < count; first += 64) {
      uint64_t ends = 0;
      for (int i = first; i < lesser(first + 64, count); i += LANES) {
        const auto differ = [&](const int32_t* v) { return loaded<Wholes>(v + i) != loaded<Wholes>(v + i + 1); };
        ends |= uint64_t(bits(differ(x) | differ(y) | differ(z))) << (i - first);
      }
      each_bit(ends & ~uint64_t(0) >> greater(first + 64 - count, 0), [&](int bit) {
        visit(int32_t(start + first + bit + 1), Bricks::key_of(x[first + bit], y[first + bit], z[first + bit]));
      });
    }
  }
}

// Takes the differences of running sums, which needs no loop for each run.
void add_up(const double* points, Size n, const Run* runs, const int32_t* cell_of_run, int32_t* cell_of, double* sums) {
  for (Size start = 0; start < n; start += STRETCH) {
    const int count = int(lesser<Size>(STRETCH, n - start));
    Doubles4 before[STRETCH + 1], sum{};
    int32_t cells[STRETCH + 16];
    for (int i = 0; i < count; ++i) {
      const double* point = points + 3 * (start + i);
      fetch_ahead(point), before[i] = sum, sum += i + 1 < count ? loaded<Doubles4>(point) : widened(Vec::at(point));
    }
    before[count] = sum;
    for (int first = 0, end; first < count; first = end, ++runs, ++cell_of_run) {
      double* const own = sums + 3 * Size(*cell_of_run);
      end = int(runs->end - start), (Vec::at(own) + narrowed(before[end] - before[first])).store(own);
      for (int i = first; i < end; i += 16) std::fill_n(cells + i, 16, *cell_of_run);
    }
    std::copy_n(cells, count, cell_of + start);
  }
}

py::tuple grid_cells(const Doubles& points, const Doubles& sensor, double near_range, float most_growth, double size,
                     Size first_linked) {
  const Size n = checked(points, {ANY, 3});
  checked(sensor, {3});
  const std::unique_ptr<Run[]> runs(new Run[n]);
  Bricks bricks(n);
  Size run_count = 0, m = 0, link_count = 0;
  run_lanes([&](auto zeros) {
    const auto note = [&](int32_t end, uint64_t key) {
      runs[run_count++] = {end, bricks.occupy(key).first, uint32_t(key % 64)};
    };
    each_run<decltype(zeros)>(points.data(), n, Vec::at(sensor.data()), near_range, most_growth, size, note);
    m = bricks.close();
  });
  const Size room = first_linked <= 0 ? 13 * m : 26 * lesser(m, greater<Size>(n - first_linked, 0));
  Indices cell_of(n), firsts(m), counts(m), links({room + 1, Size(2)});
  Doubles means({m, Size(3)});
  run([&, in = points.data(), cell = cell_of.mutable_data(), first = firsts.mutable_data(),
       count = counts.mutable_data(), mean = means.mutable_data(), link = links.mutable_data()] {
    std::vector<int32_t> cell_at(m, -1);  // by rank; cells are numbered as they are first met
    std::vector<int32_t> cell_of_run(run_count);
    std::vector<uint8_t> wanted(m);
    std::fill_n(count, m, 0), std::fill_n(mean, 3 * m, 0.0);
    for (int32_t k = 0, i = 0, next = 0; k < run_count; ++k) {
      const int32_t rank = bricks.rank(runs[k].brick, runs[k].bit), known = cell_at[rank], end = runs[k].end;
      const int32_t c = cell_of_run[k] = cell_at[rank] = known < 0 ? next : known;
      if (next < m) first[next] = i;
      next += known < 0, count[c] += end - i, wanted[rank] |= end > first_linked, i = end;
    }
    add_up(in, n, runs.get(), cell_of_run.data(), cell, mean);
    for (Size c = 0; c < m; ++c) (Vec::at(mean + 3 * c) * (1.0 / count[c])).store(mean + 3 * c);
    if (room) link_count = (bricks.write_links(wanted.data(), first_linked <= 0, link) - link) / 2;
    for (Size i = 0; i < 2 * link_count; ++i) link[i] = cell_at[link[i]];
  });
  return py::make_tuple(cell_of, firsts, counts, means, first_rows(links, link_count));
}

Indices firsts_of_cells(const Doubles& points, const Doubles& sensor, double near_range, float most_growth,
                        double size) {
  const Size n = checked(points, {ANY, 3});
  checked(sensor, {3});
  Indices firsts(n + 1);
  Size count = 0;
  run_lanes([&, out = firsts.mutable_data()](auto zeros) {
    Bricks bricks(n);
    int32_t start = 0;
    const auto note = [&](int32_t end, uint64_t key) {
      out[count] = std::exchange(start, end), count += bricks.occupy(key).second;
    };
    each_run<decltype(zeros)>(points.data(), n, Vec::at(sensor.data()), near_range, most_growth, size, note);
  });
  return first_rows(firsts, count);
}

}  // namespace

void add_grid_kernels(py::module_& module) {
  module.def("grid_cells", &grid_cells);
  module.def("firsts_of_cells", &firsts_of_cells);
}
