#include "sensor/view.h"

float Sensor::sigma_at(float range) const {
  size_t next = 0;
  for (const double each : noise_ranges) next += each < range;
  if (next == 0) return noise_sigmas.front();
  if (next == noise_ranges.size()) return noise_sigmas.back();
  const double share = (range - noise_ranges[next - 1]) / (noise_ranges[next] - noise_ranges[next - 1]);
  return noise_sigmas[next - 1] + share * (noise_sigmas[next] - noise_sigmas[next - 1]);
}

void View::read(const double* points, Size count, Vec origin) {
  size = count;
  for (std::vector<float>* column : {&x, &y, &z}) column->resize(count + WIDTH);
  const Offsets<Floats> offsets(origin);
  Places low = in_all_lanes<Floats>(Extent().low), high = in_all_lanes<Floats>(Extent().high);
  for (Size i = 0; i < count; i += WIDTH) {
    const Places places = offsets.of(points + 3 * i, count - i);
    low = low.lower(places);
    high = high.upper(places);
    store(places.x, &x[i]);
    store(places.y, &y[i]);
    store(places.z, &z[i]);
  }
  extent = {{lowest(low.x), lowest(low.y), lowest(low.z)}, {-lowest(-high.x), -lowest(-high.y), -lowest(-high.z)}};
}

float View::noise_at(float range) const {
  float sigma = 0;
  for (const Sensor& sensor : sensors) sigma = greater(sigma, sensor.sigma_at(range));
  return Tuning::DEVIATIONS * lesser(sigma, settings.plane_tolerance * growth_at(range));
}

float View::tolerance_at(Point place) const {
  const float range = range_to(place), growth = growth_at(range);
  float pixel = images.empty() ? 0 : INFINITY;
  for (const RangeImage& image : images) pixel = lesser(pixel, range * image.pixel_angle());
  return greater(settings.detail + misfit / 2 + noise_at(range) / Tuning::DEVIATIONS / growth, pixel / growth);
}

float View::spacing() const {
  float widest = 0;
  for (const Sensor& sensor : sensors) widest = greater(widest, sensor.spacing);
  return widest;
}

float View::density() const {
  float densest = 0;
  for (const Sensor& sensor : sensors) densest = greater(densest, sensor.density);
  return densest;
}

Floats leads(const Images& images, const Places& places) {
  Floats found = Floats{} - INFINITY;
  for (const RangeImage& image : images) found = greater(image.leads(image.rays_to(places)), found);
  return found;
}

Verdicts judge(const Images& images, const Places& places, Doubt doubt) {
  Verdicts found{0, first_lanes<Floats>(WIDTH)};
  for (const RangeImage& image : images) {
    const Rays<Floats> rays = image.rays_to(places);
    const Floats ahead = image.leads(rays);
    uint32_t free = bits(ahead > doubt.depth), unknown = bits(ahead == -INFINITY);
    const int widest = std::clamp(doubt.angle / image.pixel_angle() + 0.5f, 1.f, 16.f);
    for (int step = widest; step && (free | unknown); step = step > 1 ? (step + 2) / 3 : 0) {
      for (int way = 0; way < 9; ++way) {
        const int rise = image.height > 1 ? (way / 3 - 1) * step : 0;  // a single ring has no rays above or below
        const Ints pixels = image.pixels(rays.rows + rise, rays.columns + (way % 3 - 1) * step);
        const Floats seen = image.ranges_at<Floats>(pixels);
        free &= bits(seen - rays.ranges > doubt.depth);
        unknown &= bits(seen == 0);
      }
    }
    found = {found.free | free, found.unknown & unknown};
  }
  return found;
}
