// Sorting points into the cells of a grid, and rows by their labels.
#include <numeric>

#include "cell_table.h"
#include "lanes.h"

namespace {

// The occupied cells, in bricks of 4 x 4 x 4 with a bit for each, which keeps the table small.
class Bricks {
 public:
  // A key's lowest six bits name the cell within its brick. Bricks 2^19 apart share a key, which only joins them.
  static constexpr uint64_t X = 64, Y = X << 19, Z = Y << 19;

  static uint64_t key_of(int64_t x, int64_t y, int64_t z) {
    return ((x & 3) | (y & 3) << 2 | (z & 3) << 4) + (x >> 2) * X + (y >> 2) * Y + (z >> 2) * Z;
  }

  explicit Bricks(Size points) : table_(lesser<Size>(points / 2, 20000)) { masks_.reserve(table_.cells.capacity()); }

  // Whether the cell was empty.
  bool occupy(uint64_t key) {
    const int32_t brick = table_.insert(key & -X);
    if (brick == Size(masks_.size())) masks_.push_back(0);
    const uint64_t before = masks_[brick];
    masks_[brick] |= uint64_t(1) << key % X;
    return masks_[brick] != before;
  }

 private:
  CellTable<uint64_t> table_;
  std::vector<uint64_t> masks_;
};

// Rounded down. What is absurdly far shares the outermost cells.
template <class F>
WholesOf<F> wholes(F values) {
  values = lesser(greater(values, F{} - 1e9f), F{} + 1e9f);
  const WholesOf<F> found = truncated(values);
  return found + (floats<F>(found) > values);
}

// Calls visit(end, key) for each run of points that follow each other in one cell.
template <class F, class Visit>
void each_run(const double* points, Size n, Vec origin, double size, const Visit& visit) {
  using Wholes = WholesOf<F>;
  constexpr int LANES = LANES_OF<F>, STRETCH = 256;  // no run goes on past the end of a stretch
  const Offsets<F> offsets(origin);
  const F scale = float(1 / size) - F{};
  for (Size start = 0; start < n; start += STRETCH) {
    const int count = int(lesser<Size>(STRETCH, n - start)), parts = (count + LANES - 1) / LANES;
    int32_t x[STRETCH + 1], y[STRETCH + 1], z[STRETCH + 1];
    for (int i = 0; i < count; i += LANES) {
      const VecOf<F> place = offsets.of(points + 3 * (start + i), count - i) * scale;
      store(wholes(place.x), x + i), store(wholes(place.y), y + i), store(wholes(place.z), z + i);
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

Indices firsts_of_cells(const Doubles& points, const Doubles& origin, double size) {
  const Size n = checked(points, {ANY, 3});
  checked(origin, {3});
  Indices firsts(n + 1);
  Size count = 0;
  run_lanes([&, out = firsts.mutable_data()](auto zeros) {
    Bricks bricks(n);
    int32_t start = 0;
    each_run<decltype(zeros)>(points.data(), n, Vec::at(origin.data()), size, [&](int32_t end, uint64_t key) {
      out[count] = std::exchange(start, end), count += bricks.occupy(key);
    });
  });
  return first_rows(firsts, count);
}

py::tuple sort_by_label(const Indices& labels, uint32_t count) {
  const Size n = checked_indices(labels, {ANY}, count, -1);
  std::vector<int32_t> starts(Size(count) + 2), rows;
  run([&, label = labels.data()] {
    for (Size i = 0; i < n; ++i)
      if (label[i] >= 0) ++starts[label[i] + 2];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    rows.resize(starts.back()), starts.pop_back();
    for (Size i = 0; i < n; ++i)
      if (label[i] >= 0) rows[starts[label[i] + 1]++] = int32_t(i);
  });
  return py::make_tuple(as_array(std::move(rows)), as_array(std::move(starts)));
}

}  // namespace

void add_grid_kernels(py::module_& module) {
  module.def("firsts_of_cells", &firsts_of_cells);
  module.def("sort_by_label", &sort_by_label);
}
