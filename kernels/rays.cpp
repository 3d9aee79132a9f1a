// Links between the cells that lie on neighbouring rays.
#include "sight.h"

namespace {

// Pairs of opposite walks: along the row, along the column, and along the columns on either side.
constexpr int WALKS = 8, STRAIGHT = 4, BEFORE = WALKS;  // the last step is to the return in a point's own pixel
constexpr int ROW_STEP[WALKS] = {0, 0, 1, -1, 1, -1, 1, -1}, COLUMN_STEP[WALKS] = {1, -1},
              ASIDE[WALKS] = {0, 0, 0, 0, 1, -1, -1, 1};

struct Image {
  const Sight& sight;
  const int32_t *owners, *reaches, *cell_of;
  const double* points;

  // The next return that is in another cell, or a negative number.
  int32_t walk(int way, Ray ray, int32_t own) const {
    const int32_t most = reaches[(way < 2) * sight.height + ray.row - sight.top];
    Size row = ray.row, column = ray.column + ASIDE[way];
    for (int steps = 0, gap = 1; steps < sight.around / 8 && gap <= most; ++steps, ++gap) {
      row += ROW_STEP[way], column += COLUMN_STEP[way];
      if (way / 2 != 1) column += column < 0 ? sight.around : column >= sight.around ? -sight.around : 0;
      const Size at = sight.pixel(row, column);
      const int32_t owner = at < 0 ? -1 : owners[at];
      if (owner == -1) continue;
      if (owner < 0 || cell_of[owner] != own) return owner;
      gap = 0;
    }
    return -1;
  }
};

struct Limits { float steepest, evenness; Vec up; };

// The steps from a point in each lane.
template <class F>
class Steps {
 public:
  using Wholes = WholesOf<F>;

  Steps(const Image& image, const Limits& limits, Wholes starts, uint32_t used, F tops)
      : image_(image), limits_(limits), starts_(starts), own_(gathered<Wholes>(image.cell_of, starts)),
        from_(places(starts)), rays_(image.sight.rays_along(in_all_lanes<F>(image.sight.axes) * from_)), tops_(tops) {
    const Wholes pixels = image.sight.pixels(rays_.rows, rays_.columns);
    used &= bits(pixels >= 0);
    Wholes rows[STRAIGHT];
#pragma GCC unroll 4
    for (int way = 0; way < STRAIGHT; ++way) rows[way] = walked(way, used);
    for (int way = 0; way < STRAIGHT; ++way) measure(way, rows[way], used);
    measure(BEFORE, gathered<Wholes>(image.owners, pixels & (pixels >= 0)), used);
    for (int way = STRAIGHT; way < WALKS; ++way) {  // only where the straight walk has found no link
      const uint32_t needed = used & ~gentle_[2 + way % 2];
      measure(way, walked(way, needed), needed);
    }
  }

  // Adds to the links, the slants, the jumps, and the cells in a row.
  void write(int32_t* (&ends)[4]) const {
    uint32_t linked[WALKS + 1], in_row = 0;
    for (int way = 0; way <= BEFORE; ++way) {
      uint32_t even = 0;
      if (way < STRAIGHT) even = are_even(way, -slopes_[way ^ 1]) | level_[way];
      if (way == BEFORE)
        for (int other = 0; other < STRAIGHT; ++other) even |= are_even(way, slopes_[other]);
      const bool is_aside = way >= STRAIGHT && way < WALKS;  // which skews a slope
      uint32_t fresh = is_aside ? gentle_[way] : found_[way];
      linked[way] = fresh & (gentle_[way] | even);
      if (!fresh) continue;
      for (int other = 0; other < way; ++other) fresh &= ~(linked[other] & bits(others_[other] == others_[way]));
      const uint32_t slants = fresh & even & ~gentle_[way], jumps = fresh & ~linked[way];
      write(way, fresh & gentle_[way], ends[0]), write(way, slants, ends[1]), write(way, jumps, ends[2]);
    }
    for (int way = 0; way < WALKS; way += 2) in_row |= linked[way] & linked[way + 1];
    for (int lane = 0; lane < LANES; ++lane) *ends[3] = own_[lane], ends[3] += in_row >> lane & 1;
  }

 private:
  static constexpr int LANES = LANES_OF<F>;
  const Image& image_;
  const Limits& limits_;
  const Wholes starts_, own_;
  const VecOf<F> from_;
  const Rays<F> rays_;
  const F tops_;
  Wholes others_[WALKS + 1];
  F slopes_[WALKS + 1];
  uint32_t found_[WALKS + 1], gentle_[WALKS + 1], level_[STRAIGHT] = {};

  VecOf<F> places(Wholes rows) const { return Offsets<F>(image_.sight.origin).at(image_.points, rows); }

  Wholes walked(int way, uint32_t lanes) const {
    int32_t rows[LANES];
    std::fill_n(rows, LANES, -1);
    each_bit(lanes, [&](int lane) { rows[lane] = image_.walk(way, rays_[lane], own_[lane]); });
    return loaded<Wholes>(rows);
  }

  // On a plane, 1 / range is linear in the angle.
  void measure(int way, Wholes rows, uint32_t used) {
    rows = rows < 0 ? starts_ : rows;
    others_[way] = gathered<Wholes>(image_.cell_of, rows);
    const Wholes is_other = others_[way] != own_;
    found_[way] = used & bits(is_other), gentle_[way] = 0, slopes_[way] = F{} + NAN;
    if (!found_[way]) return;
    const VecOf<F> to = places(rows), normal = from_.cross(to - from_);
    const F ranges = roots(to.dot(to)), slopes = (ranges - rays_.ranges) / roots(normal.dot(normal));
    slopes_[way] = is_other ? slopes : slopes_[way];
    gentle_[way] = found_[way] & bits(magnitudes(slopes) * greater(ranges, rays_.ranges) <= limits_.steepest);
    if (way / 2 != 1) return;
    const VecOf<F> up = in_all_lanes<F>(limits_.up), step = to - from_;
    const F descent = -up.dot(from_) / rays_.ranges, length = roots(step.dot(step));
    const F rise = slopes < 0 ? -up.dot(step) : up.dot(step);
    level_[way] = bits((descent > 0) & (length < tops_) & (rise > -limits_.evenness * descent * length));
  }

  uint32_t are_even(int way, F next) const {
    return bits(magnitudes(slopes_[way] - next) < limits_.evenness * magnitudes(slopes_[way]));
  }

  void write(int way, uint32_t lanes, int32_t*& end) const {
    int32_t* out = end;
    for (int lane = 0; lanes && lane < LANES; ++lane)
      out[0] = own_[lane], out[1] = others_[way][lane], out += 2 * (lanes >> lane & 1);
    end = out;
  }
};

py::tuple link_rays(const SightArrays& arrays, const Indices& owners, const Indices& reaches, const Doubles& points,
                    const Indices& cell_of, const Indices& starts, float steepest, float evenness, const Doubles& up,
                    const Doubles& tops) {
  const Sight sight(arrays);
  const Size n = checked(points, {ANY, 3}), m = checked_indices(starts, {ANY}, n);
  checked_indices(owners, {sight.height, sight.width}, n, -2), checked(reaches, {2, sight.height});
  checked(cell_of, {n}), checked(up, {3}), checked(tops, {m});
  Indices links({(WALKS + 1) * m + 1, Size(2)}), slants({(STRAIGHT + 1) * m + 1, Size(2)}),
      jumps({(STRAIGHT + 1) * m + 1, Size(2)}), in_row(m + 1);
  int32_t* ends[] = {links.mutable_data(), slants.mutable_data(), jumps.mutable_data(), in_row.mutable_data()};
  run_lanes([&](auto zeros) {
    using F = decltype(zeros);
    const Image image{sight, owners.data(), reaches.data(), cell_of.data(), points.data()};
    const Limits limits{steepest, evenness, Vec::at(up.data())};
    for (Size i = 0; i < m; i += LANES_OF<F>) {
      const auto rows = made<WholesOf<F>>([&](int lane) { return starts.data()[lesser(i + lane, m - 1)]; });
      const F own_tops = made<F>([&](int lane) { return float(tops.data()[lesser(i + lane, m - 1)]); });
      Steps<F>(image, limits, rows, first_lanes<F>(m - i), own_tops).write(ends);
    }
  });
  return py::make_tuple(first_rows(links, (ends[0] - links.data()) / 2),
                        first_rows(slants, (ends[1] - slants.data()) / 2),
                        first_rows(jumps, (ends[2] - jumps.data()) / 2), first_rows(in_row, ends[3] - in_row.data()));
}

}  // namespace

void add_ray_kernels(py::module_& module) { module.def("link_rays", &link_rays); }
