// Making a sensor's image of ranges, and reading it.
#include "sight.h"

namespace {

py::tuple nearest_returns(const Doubles& points, const Doubles& pose, int32_t around) {
  const Size n = checked(points, {ANY, 3});
  const Sphere sphere(pose, around);
  std::vector<float> ranges;
  std::vector<int32_t> owners;
  int32_t top = around / 2, bottom = 0, left = around, right = 0;
  run([&, in = points.data()] {
    constexpr int BLOCK = 256;
    constexpr uint64_t EMPTY = UINT32_MAX | uint64_t(0x7f800000) << 32;  // an infinite range, then the row -1
    std::vector<std::vector<uint64_t>> rows(around / 2);                 // made on first use, for most stay empty
    for (Size start = 0; start < n; start += BLOCK) {
      const int size = int(lesser<Size>(BLOCK, n - start));
      int32_t row[BLOCK], column[BLOCK], r0 = around, r1 = 0, c0 = around, c1 = 0;
      uint32_t range[BLOCK];  // positive numbers are ordered as their bits
      for (int i = 0; i < size; ++i) {
        const Vec p = Vec::at(in + 3 * (start + i));
        const Ray ray = sphere.ray_to(p);
        const bool valid = (float(p.dot(p)) > 0) & (ray.range > 0) & (ray.range < INFINITY);
        row[i] = ray.row, column[i] = ray.column, range[i] = valid ? same_bits<uint32_t>(ray.range) : 0;
      }
      for (int i = 0; i < size; ++i) {
        const int32_t away = range[i] ? 0 : around;
        r0 = lesser(r0, row[i] + away), r1 = greater(r1, row[i] + 1 - away);
        c0 = lesser(c0, column[i] + away), c1 = greater(c1, column[i] + 1 - away);
      }
      top = lesser(top, r0), bottom = greater(bottom, r1), left = lesser(left, c0), right = greater(right, c1);
      for (int32_t r = r0; r < r1; ++r) rows[r].resize(around, EMPTY);
      for (int i = 0; i < size; ++i) {
        fetch_ahead(in + 3 * (start + i));
        if (!range[i]) continue;
        uint64_t& pixel = rows[row[i]][column[i]];
        pixel = lesser(pixel, uint64_t(range[i]) << 32 | uint64_t(start + i));
      }
    }
    top = lesser(top, bottom), left = lesser(left, right);
    const Size width = right - left;
    ranges.assign((bottom - top) * width, 0), owners.assign(ranges.size(), -1);
    for (Size row = 0; row < bottom - top; ++row)
      for (Size column = 0, end = rows[top + row].empty() ? 0 : width; column < end; ++column) {
        const uint64_t pixel = rows[top + row][left + column];
        owners[row * width + column] = int32_t(pixel);
        ranges[row * width + column] = pixel == EMPTY ? 0 : same_bits<float>(uint32_t(pixel >> 32));
      }
  });
  const std::vector<Size> shape{bottom - top, right - left};
  return py::make_tuple(top, left, as_array(std::move(ranges), shape), as_array(std::move(owners), shape));
}

// Calls visit(axis, row, pixel, stride, gap) for each two known pixels that follow each other in a column (axis 0),
// and then in a row. The row and the pixel are the first one's.
template <class Visit>
void each_gap(const float* ranges, Size height, Size width, const Visit& visit) {
  std::vector<Size> last(width, -1);
  for (Size row = 0; row < height; ++row)
    for (Size column = 0; column < width; ++column) {
      if (ranges[row * width + column] == 0) continue;
      if (last[column] >= 0) visit(0, last[column], last[column] * width + column, width, row - last[column]);
      last[column] = row;
    }
  for (Size row = 0; row < height; ++row)
    for (Size column = 0, before = -1; column < width; ++column) {
      if (ranges[row * width + column] == 0) continue;
      if (before >= 0) visit(1, row, row * width + before, 1, column - before);
      before = column;
    }
}

py::array count_gaps(const Singles& ranges, uint16_t widest) {
  const Size height = checked(ranges, {ANY, ANY}), bins = widest + 1;
  std::vector<int32_t> counts(2 * height * bins);
  run([&] {
    each_gap(ranges.data(), height, ranges.shape(1), [&](int axis, Size row, Size, Size, Size gap) {
      if (gap < bins) ++counts[(axis * height + row) * bins + gap];
    });
  });
  return as_array(std::move(counts), {2, height, bins});
}

py::array fill_gaps(const Singles& ranges, const Indices& reaches) {
  const Size height = checked(ranges, {ANY, ANY}), width = ranges.shape(1);
  checked(reaches, {2, height});
  std::vector<float> filled(ranges.data(), ranges.data() + ranges.size());
  run([&, reach = reaches.data()] {
    each_gap(filled.data(), height, width, [&](int axis, Size row, Size pixel, Size stride, Size gap) {
      for (Size step = 1; step < gap && gap <= reach[axis * height + row]; ++step)
        filled[pixel + step * stride] = lesser(filled[pixel], filled[pixel + gap * stride]);
    });
  });
  return as_array(std::move(filled), {height, width});
}

py::tuple pixels_of(const SightArrays& arrays, const Doubles& places) {
  const Sight sight(arrays);
  const Size n = checked(places, {ANY, 3});
  Indices pixels(n);
  Singles leads(n);
  run([&, pixel = pixels.mutable_data(), lead = leads.mutable_data()] {
    sight.each_ray(places.data(), n, [&](Size i, Ray ray) {
      pixel[i] = int32_t(sight.pixel(ray.row, ray.column)), lead[i] = sight.lead(ray);
    });
  });
  return py::make_tuple(pixels, leads);
}

Singles least_leads(const SightArrays& arrays, const Doubles& places) {
  const Sight sight(arrays);
  const Size n = checked(places, {ANY, 3});
  Singles leads(n);
  run([&, lead = leads.mutable_data()] {
    sight.each_ray(places.data(), n, [&](Size i, Ray ray) {
      float least = INFINITY;
      bool is_known = false;
      for (int k = 0; k < 9; ++k) {
        const Size at = sight.pixel(ray.row + k / 3 - 1, ray.column + k % 3 - 1);
        const float range = at < 0 ? 0 : sight.ranges[at];
        least = lesser(least, range > 0 ? range : float(ray.range));
        is_known |= range > 0;
      }
      lead[i] = is_known ? least - ray.range : -INFINITY;
    });
  });
  return leads;
}

Mask free_balls(const SightArrays& arrays, const Doubles& centers, const Doubles& radii) {
  const Sight sight(arrays);
  const Size n = checked(centers, {ANY, 3});
  checked(radii, {n});
  Mask found(n);
  run([&, out = found.mutable_data()] {
    constexpr Size RUN = 16;  // pixels of a row, which are skipped if the least of them lies beyond the ball
    const Size runs = sight.width / RUN + 1;
    std::vector<float> least(sight.height * runs, INFINITY);
    for (Size at = 0, row = 0; row < sight.height; ++row)
      for (Size column = 0; column < sight.width; ++column, ++at)
        least[row * runs + column / RUN] = lesser(least[row * runs + column / RUN], sight.ranges[at]);
    const double pixel = 6.283185307179586 / sight.around;
    const auto is_free = [&](Ray ray, double radius) {
      if (!(sight.lead(ray) > radius && radius < ray.range)) return false;
      const double sine = radius / ray.range, angle = std::asin(sine), own = (ray.row + 0.5) * pixel;  // from the pole
      const double level = std::sin(own), half_turn = sine < level ? std::asin(sine / level) : 3.141592653589793;
      const Size rows = Size(angle / pixel + 0.5), columns = Size(half_turn / pixel + 0.5);
      for (Size row = greater<Size>(ray.row - rows, 0); row <= lesser<Size>(ray.row + rows, sight.around / 2 - 1);
           ++row) {
        const double along = std::cos((row + 0.5) * pixel) * std::cos(own),
                     round = std::sin((row + 0.5) * pixel) * level;
        for (Size step = -columns; step <= columns; ++step) {
          const Size column = (ray.column + step + sight.around) % sight.around, at = sight.pixel(row, column);
          const Size offset = column - sight.left;
          if (at >= 0 && least[(row - sight.top) * runs + offset / RUN] > ray.range + radius) {
            step += lesser(RUN - offset % RUN, sight.width - offset) - 1;
            continue;
          }
          const double cosine = along + round * std::cos(step * pixel), depth = sine * sine + cosine * cosine - 1;
          if (depth > 0 && (at < 0 || sight.ranges[at] <= ray.range * (cosine + std::sqrt(depth)))) return false;
        }
      }
      return true;
    };
    sight.each_ray(centers.data(), n, [&](Size i, Ray ray) { out[i] = is_free(ray, radii.data()[i]); });
  });
  return found;
}

// Lanes are pairs of opposite walks: along the row, along the column, and along the columns on either side.
constexpr int LANES = 8;
constexpr int ROW_STEP[LANES] = {0, 0, 1, -1, 1, -1, 1, -1}, COLUMN_STEP[LANES] = {1, -1},
              ASIDE[LANES] = {0, 0, 0, 0, 1, -1, -1, 1};

py::tuple link_rays(const SightArrays& arrays, const Indices& owners, const Indices& reaches, const Doubles& points,
                    const Indices& cell_of, const Indices& starts, double steepest, double evenness,
                    const Doubles& up, const Doubles& tops) {
  const Sight sight(arrays);
  const Size n = checked(points, {ANY, 3}), m = checked_indices(starts, {ANY}, n);
  checked_indices(owners, {sight.height, sight.width}, n, -2), checked(reaches, {2, sight.height}),
      checked(cell_of, {n});
  checked(up, {3}), checked(tops, {m});
  std::vector<int32_t> links, slants, jumps, in_row;
  run([&, in = points.data(), owner = owners.data(), cell = cell_of.data(), reach = reaches.data()] {
    for (Size i = 0; i < m; ++i) {
      const int32_t own = cell[starts.data()[i]];
      const Vec place = Vec::at(in + 3 * Size(starts.data()[i])), from = place - sight.origin;
      const Ray ray = sight.ray_to(place);
      if (sight.pixel(ray.row, ray.column) < 0) continue;
      const auto walk = [&](int lane) {
        const int32_t most = reach[(lane < 2) * sight.height + ray.row - sight.top];
        Size row = ray.row, column = ray.column + ASIDE[lane];
        for (int steps = 0, gap = 1; steps < sight.around / 8 && gap <= most; ++steps, ++gap) {
          row += ROW_STEP[lane], column += COLUMN_STEP[lane];
          column += column < 0 ? sight.around : column >= sight.around ? -sight.around : 0;
          const Size at = sight.pixel(row, column);
          if (at < 0 || owner[at] == -1) continue;
          if (owner[at] < 0 || cell[owner[at]] != own) return owner[at];
          gap = 0;
        }
        return -1;
      };
      // The last is the return that lies before this one in its own pixel. On a plane, 1 / range is linear in the
      // angle.
      int32_t other[LANES + 1];
      float slope[LANES + 1];
      bool gentle[LANES + 1], level[LANES + 1] = {};
      bool aside[2] = {true, true};  // whether the lanes aside are needed, since the straight one found no link
      for (int k = 0; k <= LANES; ++k) {
        const bool needless = k >= 4 && k < LANES && !aside[k % 2];
        const int32_t row = needless ? -1 : k < LANES ? walk(k) : owner[sight.pixel(ray.row, ray.column)];
        other[k] = row < 0 ? own : cell[row], slope[k] = NAN, gentle[k] = false;
        if (other[k] == own) continue;
        const Vec to = Vec::at(in + 3 * Size(row)) - sight.origin, normal = from.cross(to);
        const float range = std::sqrt(float(to.dot(to)));
        slope[k] = (range - ray.range) / std::sqrt(float(normal.dot(normal)));
        gentle[k] = std::fabs(slope[k]) * greater(range, ray.range) <= steepest;
        if (k / 2 != 1) continue;
        aside[k % 2] = !gentle[k];
        const Vec away = (to - from) * std::copysign(1, slope[k]);
        const double descent = -Vec::at(up.data()).dot(from) / ray.range;
        level[k] = descent > 0 && away.length() < tops.data()[i] &&
                   Vec::at(up.data()).dot(away) > -evenness * descent * away.length();
      }
      int linked = 0;
      for (int k = 0; k <= LANES; ++k) {
        if (other[k] == own || (!gentle[k] && k >= 4 && k < LANES)) continue;  // a lane aside skews a slope
        const auto is_even = [&](float next) { return std::fabs(slope[k] - next) < evenness * std::fabs(slope[k]); };
        const bool goes_on =
            gentle[k] || level[k] || (k < LANES ? is_even(-slope[k ^ 1]) : std::any_of(slope, slope + 4, is_even));
        bool known = false;
        for (int j = 0; j < k; ++j) known |= (other[j] == other[k]) & (linked >> j & 1);
        linked |= goes_on << k;
        std::vector<int32_t>& list = gentle[k] ? links : goes_on ? slants : jumps;
        if (!known) list.push_back(own), list.push_back(other[k]);
      }
      if (linked & linked >> 1 & 0b01010101) in_row.push_back(own);
    }
  });
  return py::make_tuple(as_array(std::move(links), {ANY, 2}), as_array(std::move(slants), {ANY, 2}),
                        as_array(std::move(jumps), {ANY, 2}), as_array(std::move(in_row)));
}

}  // namespace

void add_sight_kernels(py::module_& module) {
  module.def("nearest_returns", &nearest_returns);
  module.def("count_gaps", &count_gaps);
  module.def("fill_gaps", &fill_gaps);
  module.def("pixels_of", &pixels_of);
  module.def("least_leads", &least_leads);
  module.def("free_balls", &free_balls);
  module.def("link_rays", &link_rays);
}
