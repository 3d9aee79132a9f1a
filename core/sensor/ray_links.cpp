// Links between the cells that lie on neighbouring rays.
#include "sensor/cells.h"

namespace {

// Pairs of opposite walks: along the row, along the column, and along the columns on either side.
constexpr int WALKS = 8, STRAIGHT = 4, BEFORE = WALKS;  // the last step is to the return in a point's own pixel
constexpr int ROW_STEP[WALKS] = {0, 0, 1, -1, 1, -1, 1, -1}, COLUMN_STEP[WALKS] = {1, -1};
constexpr int ASIDE[WALKS] = {0, 0, 0, 0, 1, -1, -1, 1};

struct Image {
  const View& view;
  const Sensor& sensor;
  const int32_t* cell_of;

  int32_t usable(int32_t row) const { return row >= 0 && cell_of[row] != NONE ? row : NONE; }

  // The next return that is in another cell, or NONE.
  int32_t walk(int way, Ray ray, int32_t own) const {
    const int32_t most = sensor.reaches[(way < 2) * sensor.height + ray.row - sensor.top];
    Size row = ray.row, column = ray.column + ASIDE[way];
    for (int steps = 0, gap = 1; steps < sensor.around / 8 && gap <= most; ++steps, ++gap) {
      row += ROW_STEP[way];
      column += COLUMN_STEP[way];
      if (way / 2 != 1) column += column < 0 ? sensor.around : column >= sensor.around ? -sensor.around : 0;
      const Size pixel = sensor.pixel(row, column);
      const int32_t other = pixel < 0 ? NONE : sensor.returns[pixel];
      if (other == NONE) continue;
      if (other < 0 || cell_of[other] != own) return usable(other);
      gap = 0;
    }
    return NONE;
  }
};

// The steps from one return in each lane. A level one may be as long as `tops`.
class Steps {
 public:
  Steps(const Image& image, Ints starts, uint32_t used, Point up, Floats tops)
      : image_(image),
        starts_(starts),
        own_(gathered<Ints>(image.cell_of, starts)),
        from_(places(starts)),
        up_(in_all_lanes<Floats>(up)),
        rays_(image.sensor.rays_along(in_all_lanes<Floats>(image.sensor.turn) * from_)),
        tops_(tops) {
    const Ints pixels = image.sensor.pixels(rays_.rows, rays_.columns);
    const Ints nearest = made<Ints>(
        [&](int lane) { return pixels[lane] < 0 ? NONE : image.usable(image.sensor.returns[pixels[lane]]); });
    used &= bits(pixels >= 0);
    // Of several sensors, only those are asked that have seen the cell.
    if (image.view.sensors.size() > 1) {
      used &= bits((nearest >= 0) & (gathered<Ints>(image.cell_of, nearest & (nearest >= 0)) == own_));
    }
    for (int way = 0; way < STRAIGHT; ++way) measure(way, walked(way, used), used);
    measure(BEFORE, nearest, used);
    for (int way = STRAIGHT; way < WALKS; ++way) {  // only where the straight walk has found no link
      const uint32_t needed = used & ~gentle_[2 + way % 2];
      measure(way, walked(way, needed), needed);
    }
  }

  void write(Cells& cells) const {
    uint32_t linked[WALKS + 1], in_row = 0;
    for (int way = 0; way <= BEFORE; ++way) {
      uint32_t even = way < STRAIGHT ? are_even(way, -slopes_[way ^ 1]) | level_[way] : 0;
      for (int other = 0; other < STRAIGHT && way == BEFORE; ++other) even |= are_even(way, slopes_[other]);
      const bool is_aside = way >= STRAIGHT && way < WALKS;  // which skews a slope
      uint32_t fresh = is_aside ? gentle_[way] : found_[way];
      linked[way] = fresh & (gentle_[way] | even);
      for (int other = 0; other < way; ++other) fresh &= ~(linked[other] & bits(others_[other] == others_[way]));
      write(way, fresh & gentle_[way], cells.links);
      write(way, fresh & even & ~gentle_[way], cells.slants);
      write(way, fresh & ~linked[way], cells.jumps);
    }
    for (int way = 0; way < WALKS; way += 2) in_row |= linked[way] & linked[way + 1];
    each_bit(in_row, [&](int lane) { cells.in_row.push_back(own_[lane]); });
  }

 private:
  const Image& image_;
  const Ints starts_, own_;
  const Places from_, up_;
  const Rays<Floats> rays_;
  const Floats tops_;
  Ints others_[WALKS + 1];
  Floats slopes_[WALKS + 1];
  uint32_t found_[WALKS + 1], gentle_[WALKS + 1], level_[STRAIGHT] = {};

  Places places(Ints rows) const { return image_.view.at(rows) - in_all_lanes<Floats>(image_.sensor.eye); }

  Ints walked(int way, uint32_t lanes) const {
    int32_t rows[WIDTH];
    std::fill_n(rows, WIDTH, NONE);
    each_bit(lanes, [&](int lane) { rows[lane] = image_.walk(way, rays_[lane], own_[lane]); });
    return loaded<Ints>(rows);
  }

  // On a plane, 1 / range is linear in the angle.
  void measure(int way, Ints rows, uint32_t used) {
    rows = rows < 0 ? starts_ : rows;
    others_[way] = gathered<Ints>(image_.cell_of, rows);
    const Ints is_other = others_[way] != own_;
    found_[way] = used & bits(is_other);
    gentle_[way] = 0;
    slopes_[way] = Floats{} + NAN;
    if (!found_[way]) return;
    const Places to = places(rows), step = to - from_, normal = from_.cross(step);
    const Floats ranges = roots(to.dot(to)), slopes = (ranges - rays_.ranges) / roots(normal.dot(normal));
    slopes_[way] = is_other ? slopes : slopes_[way];
    gentle_[way] = found_[way] & bits(magnitudes(slopes) * greater(ranges, rays_.ranges) <= Tuning::STEEPEST);
    if (way / 2 != 1) return;
    const Floats descent = -up_.dot(from_) / rays_.ranges, length = roots(step.dot(step));
    const Floats rise = slopes < 0 ? -up_.dot(step) : up_.dot(step);
    level_[way] = bits((descent > 0) & (length < tops_) & (rise > -Tuning::EVENNESS * descent * length));
  }

  uint32_t are_even(int way, Floats next) const {
    return bits(magnitudes(slopes_[way] - next) < Tuning::EVENNESS * magnitudes(slopes_[way]));
  }

  void write(int way, uint32_t lanes, Links& links) const {
    each_bit(lanes, [&](int lane) { links.push_back({own_[lane], others_[way][lane]}); });
  }
};

}  // namespace

void Cells::link_rays(const View& view, Point up) {
  constexpr int SURROUNDED = 7;  // cells that touch one whose rays can tell nothing more

  std::vector<uint8_t> touching(size());
  for (const auto [a, b] : links) {
    ++touching[a];
    ++touching[b];
  }
  std::vector<int32_t> starts;
  for (Size cell = 0; cell < size(); ++cell) {
    if (touching[cell] < SURROUNDED) starts.push_back(cells[cell].first);
  }
  const Size count = starts.size();
  for (const Sensor& sensor : view.sensors) {
    const Image image{view, sensor, cell_of_.data()};
    for (Size i = 0; i < count; i += WIDTH) {
      const Ints rows = made<Ints>([&](int lane) { return starts[lesser(i + lane, count - 1)]; });
      const Places rays = view.at(rows) - in_all_lanes<Floats>(sensor.eye);
      const Floats tops = Tuning::TOP * side_ * view.growth_at(roots(rays.dot(rays)));
      Steps(image, rows, first_lanes<Floats>(count - i), up, tops).write(*this);
    }
  }
}
