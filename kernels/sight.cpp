// Making a sensor's image of ranges, and reading it.
#include <memory>

#include "sight.h"

namespace {

py::tuple nearest_returns(const Doubles& points, const Doubles& pose, int32_t around) {
  const Size n = checked(points, {ANY, 3});
  const Sphere sphere = sphere_of(pose, around);
  std::vector<float> ranges;
  std::vector<int32_t> owners;
  int32_t top = around / 2, bottom = 0, left = around, right = 0;
  run_lanes([&](auto zeros) {
    using F = decltype(zeros);
    using Wholes = WholesOf<F>;
    constexpr uint64_t EMPTY = UINT32_MAX | uint64_t(0x7f800000) << 32;  // an infinite range, then the row -1
    const std::unique_ptr<uint64_t[]> image(new uint64_t[Size(around) * (around / 2)]);  // only used rows are touched
    const auto clear = [&](Size first, Size end) { std::fill(&image[first * around], &image[end * around], EMPTY); };
    Wholes least{}, most{};
    least += around;
    sphere.each_rays<F>(points.data(), n, [&](Size first, const Rays<F>& rays) {
      const Wholes valid = (rays.ranges > 0) & (rays.ranges < INFINITY);
      each_bit(bits(valid & ((rays.rows < top) | (rays.rows >= bottom))), [&](int lane) {
        const int32_t row = rays.rows[lane];
        if (!bottom) top = bottom = row;
        if (row < top) clear(row, top), top = row;
        if (row >= bottom) clear(bottom, row + 1), bottom = row + 1;
      });
      least = lesser(least, valid ? rays.columns : least), most = greater(most, valid & (rays.columns + 1));
      if (!bits(valid)) return;
      uint32_t pixels[LANES_OF<F>], lengths[LANES_OF<F>];  // positive numbers are ordered as their bits
      store(valid ? rays.rows * around + rays.columns : Wholes{} + top * around, pixels);
      store(Wholes(rays.ranges) | ~valid, lengths), in_memory(pixels), in_memory(lengths);
      for (int lane = 0; lane < LANES_OF<F>; ++lane) {
        uint64_t& pixel = image[pixels[lane]];
        pixel = lesser(pixel, uint64_t(lengths[lane]) << 32 | uint64_t(first + lane));
      }
    });
    left = int32_t(lowest(floats<F>(least))), right = int32_t(-lowest(-floats<F>(most)));
    top = lesser(top, bottom), left = lesser(left, right);
    const Size width = right - left;
    ranges.assign((bottom - top) * width, 0), owners.assign(ranges.size(), -1);
    for (Size row = 0; row < bottom - top; ++row)
      for (Size column = 0; column < width; ++column) {
        const uint64_t pixel = image[(top + row) * around + left + column];
        owners[row * width + column] = int32_t(pixel);
        ranges[row * width + column] = pixel == EMPTY ? 0 : same_bits<float>(uint32_t(pixel >> 32));
      }
  });
  const std::vector<Size> shape{bottom - top, right - left};
  return py::make_tuple(top, left, as_array(std::move(ranges), shape), as_array(std::move(owners), shape));
}

// A bit for each of up to 64 pixels that is known.
inline uint64_t known_among(const float* ranges, Size count) {
  uint64_t known = 0;
  Size i = 0;
  for (; i + 4 <= lesser<Size>(count, 64); i += 4) known |= uint64_t(bits(loaded<Floats4>(ranges + i) != 0)) << i;
  for (; i < lesser<Size>(count, 64); ++i) known |= uint64_t(ranges[i] != 0) << i;
  return known;
}

// Of the known pixels that follow each other in a column (axis 0), and then in a row: touch(axis, row, count) gets
// those that touch, and visit(axis, row, pixel, stride, gap) each two others. The row and pixel are the first one's.
template <class Touch, class Visit>
void each_gap(const float* ranges, Size height, Size width, const Touch& touch, const Visit& visit) {
  std::vector<Size> last(width, -1);
  std::vector<uint64_t> aboves(width / 64 + 1);
  for (Size row = 0; row < height; ++row)
    for (Size first = 0; first < width; first += 64) {
      const uint64_t known = known_among(ranges + row * width + first, width - first);
      const uint64_t above = std::exchange(aboves[first / 64], known);
      if (row) touch(0, row - 1, __builtin_popcountll(known & above));
      each_bit(above & ~known, [&](int bit) { last[first + bit] = row - 1; });
      each_bit(known & ~above, [&](int bit) {
        if (const Size from = last[first + bit]; from >= 0)
          visit(0, from, from * width + first + bit, width, row - from);
      });
    }
  for (Size row = 0; row < height; ++row)
    for (Size first = 0, before = -1; first < width; first += 64) {
      const uint64_t known = known_among(ranges + row * width + first, width - first);
      const uint64_t left = known << 1 | (first && before == first - 1);
      touch(1, row, __builtin_popcountll(known & left));
      each_bit(known & ~left, [&](int bit) {
        const uint64_t earlier = known & ((uint64_t(1) << bit) - 1);
        const Size from = earlier ? first + 63 - __builtin_clzll(earlier) : before;
        if (from >= 0) visit(1, row, row * width + from, 1, first + bit - from);
      });
      if (known) before = first + 63 - __builtin_clzll(known);
    }
}

py::array count_gaps(const Singles& ranges, uint16_t widest) {
  const Size height = checked(ranges, {ANY, ANY}), bins = widest + 1;
  std::vector<int32_t> counts(2 * height * bins);
  run([&] {
    const auto add = [&](int axis, Size row, Size gap, int count) {
      if (gap < bins) counts[(axis * height + row) * bins + gap] += count;
    };
    each_gap(
        ranges.data(), height, ranges.shape(1), [&](int axis, Size row, int count) { add(axis, row, 1, count); },
        [&](int axis, Size row, Size, Size, Size gap) { add(axis, row, gap, 1); });
  });
  return as_array(std::move(counts), {2, height, bins});
}

py::array fill_gaps(const Singles& ranges, const Indices& reaches) {
  const Size height = checked(ranges, {ANY, ANY}), width = ranges.shape(1);
  checked(reaches, {2, height});
  std::vector<float> filled(ranges.data(), ranges.data() + ranges.size());
  run([&, reach = reaches.data()] {
    const auto fill = [&](int axis, Size row, Size pixel, Size stride, Size gap) {
      if (gap > reach[axis * height + row]) return;
      const float range = lesser(filled[pixel], filled[pixel + gap * stride]);
      for (Size step = 1; step < gap; ++step) filled[pixel + step * stride] = range;
    };
    each_gap(filled.data(), height, width, [](int, Size, int) {}, fill);
  });
  return as_array(std::move(filled), {height, width});
}

Indices pixels_of(const SightArrays& arrays, const Doubles& places) {
  const RangeImage sight = image_of(arrays);
  const Size n = checked(places, {ANY, 3});
  Indices pixels(n);
  run_lanes([&, pixel = pixels.mutable_data()](auto zeros) {
    sight.each_rays<decltype(zeros)>(places.data(), n, [&](Size i, const auto& rays) {
      store(sight.pixels(rays.rows, rays.columns), pixel + i, n - i);
    });
  });
  return pixels;
}

// Each place's greatest lead(sight, rays), or NaN if all are -inf.
template <class Lead>
Singles of_all_sights(const std::vector<SightArrays>& arrays, const Doubles& places, const Lead& lead) {
  const std::vector<RangeImage> sights = images_of(arrays);
  const Size n = checked(places, {ANY, 3});
  Singles leads(n + LANES_OF<Floats8>);
  run_lanes([&, out = leads.mutable_data()](auto zeros) {
    using F = decltype(zeros);
    std::fill_n(out, n + LANES_OF<Floats8>, NAN);
    for (const RangeImage& sight : sights)
      sight.each_rays<F>(places.data(), n, [&](Size i, const Rays<F>& rays) {
        const F own = lead(sight, rays), others = loaded<F>(out + i);
        store((own == -INFINITY) | (others > own) ? others : own, out + i);
      });
  });
  return first_rows(leads, n);
}

Singles leads(const std::vector<SightArrays>& arrays, const Doubles& places) {
  return of_all_sights(arrays, places, [](const RangeImage& sight, const auto& rays) { return sight.leads(rays); });
}

Singles least_leads(const std::vector<SightArrays>& arrays, const Doubles& places) {
  return of_all_sights(arrays, places, [](const RangeImage& sight, const auto& rays) {
    using F = decltype(rays.ranges);
    F least = F{} + INFINITY, most{};
    for (int row = -1; row <= 1; ++row)
      for (int column = -1; column <= 1; ++column) {
        const F seen = sight.ranges_at<F>(sight.pixels(rays.rows + row, rays.columns + column));
        least = lesser(least, seen > 0 ? seen : rays.ranges), most = greater(most, seen);
      }
    return most > 0 ? least - rays.ranges : F{} - INFINITY;
  });
}

Mask free_balls(const SightArrays& arrays, const Doubles& centers, const Doubles& radii) {
  const RangeImage sight = image_of(arrays);
  const Size n = checked(centers, {ANY, 3});
  checked(radii, {n});
  Mask found(n);
  run_lanes([&, out = found.mutable_data()](auto zeros) {
    using F = decltype(zeros);
    constexpr Size RUN = 16;  // pixels of a row, which are skipped if the least of them lies beyond the ball
    const Size runs = sight.width / RUN + 1;
    std::vector<float> least(sight.height * runs, INFINITY);
    for (Size at = 0, row = 0; row < sight.height; ++row)
      for (Size column = 0; column < sight.width; ++column, ++at)
        least[row * runs + column / RUN] = lesser(least[row * runs + column / RUN], sight.ranges[at]);
    const double pixel = 6.283185307179586 / sight.around;
    const auto is_free = [&](Ray ray, float lead, double radius) {
      if (!(lead > radius && radius < ray.range)) return false;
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
    sight.each_rays<F>(centers.data(), n, [&](Size first, const Rays<F>& rays) {
      const F leads = sight.leads(rays);
      for (int lane = 0; lane < lesser<Size>(LANES_OF<F>, n - first); ++lane)
        out[first + lane] = is_free(rays[lane], leads[lane], radii.data()[first + lane]);
    });
  });
  return found;
}

}  // namespace

void add_sight_kernels(py::module_& module) {
  module.def("nearest_returns", &nearest_returns);
  module.def("count_gaps", &count_gaps);
  module.def("fill_gaps", &fill_gaps);
  module.def("pixels_of", &pixels_of);
  module.def("leads", &leads);
  module.def("least_leads", &least_leads);
  module.def("free_balls", &free_balls);
}
