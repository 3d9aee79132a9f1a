#include "segment/ground.h"

#include "segment/facets.h"

namespace {

Vec offset_from(const Shape& rectangle, Vec place) {
  const Vec local = rectangle.inward(place);
  return local - local.lower(rectangle.half).upper(rectangle.half * -1);
}

Vec nearest_on(const Shape& rectangle, Vec place) {
  return place - rectangle.turned_out(offset_from(rectangle, place));
}

double level_length(Vec offset) { return std::hypot(offset.x, offset.y); }

// How much of the step that ground may have there lies between the two.
float unevenness(const View& view, const Shape& ground, const Shape& other) {
  const Vec offset = offset_from(ground, nearest_on(other, nearest_on(ground, nearest_on(other, ground.center))));
  const float step = greater(view.settings.support_height, view.settings.plane_tolerance);
  return std::fabs(offset.z) / (step + Tuning::GRADE * level_length(offset));
}

// The facets that may be ground.
using Candidates = std::vector<const Facet*>;

// A lidar's blind cone may part the floor before it from that behind it.
bool is_under(const View& view, const Shape& rectangle, const Candidates& candidates) {
  const Vec eye = view.images[0].origin, foot = eye - rectangle.axes.c * rectangle.inward(eye).z;
  const Vec way = nearest_on(rectangle, eye) - foot;
  return level_length(offset_from(rectangle, eye)) == 0 ||
         std::any_of(candidates.begin(), candidates.end(), [&](const Facet* other) {
           const Vec back = nearest_on(other->rectangle, eye) - foot;
           return way.dot(back) < 0 && std::fabs(back.dot(rectangle.axes.c)) <= view.settings.plane_tolerance;
         });
}

// With how far it is from being so, by which the like ones are ordered. An odometry's origin may be far away and at any
// height, such as that of a car's roof. So a facet that has little else to say for itself must pass right through it.
std::pair<Ground::Reason, float> reason_for(const View& view, const Facet& facet, const Candidates& candidates,
                                            bool is_favoured) {
  const Settings& settings = view.settings;
  const Shape& rectangle = facet.rectangle;
  const Vec base = as_vec(settings.base);
  const float height = std::fabs(as_vec(settings.up).dot(base - nearest_on(rectangle, base)));
  const double distance = level_length(offset_from(rectangle, base)) / settings.near_range;
  if ((height <= 2 * settings.plane_tolerance && distance <= Tuning::BASE_REACH / 8) ||
      (is_favoured && height <= settings.support_height && distance <= Tuning::BASE_REACH))
    return {Ground::Reason::through_base, height};
  if (is_under(view, rectangle, candidates))
    return {Ground::Reason::under_sensor, rectangle.inward(view.images[0].origin).z};
  return {Ground::Reason::lowest, settings.up.dot(facet.center)};
}

// Far from the ground, a slope could explain any step. But not that of a platform whose near end is in view.
bool continues_other(const View& view, const Shape& ground, const Facet& facet, const Candidates& candidates) {
  const float own = unevenness(view, ground, facet.rectangle);
  return own > 0.25f && std::any_of(candidates.begin(), candidates.end(), [&](const Facet* other) {
           return other->sheet != facet.sheet && unevenness(view, other->rectangle, facet.rectangle) < own / 2 &&
                  unevenness(view, ground, other->rectangle) > 1;
         });
}

Candidates candidates_of(const std::vector<int32_t>& returns, const std::vector<Facet>& facets) {
  constexpr size_t MOST = 32;  // of the largest
  Candidates candidates;
  for (size_t row = 0; row < facets.size() && candidates.size() < MOST; ++row) {
    if (returns[row]) candidates.push_back(&facets[row]);
  }
  return candidates;
}

}  // namespace

Vec Ground::offset_of(Vec place) const { return offset_from(rectangle, place); }

bool Ground::holds_a_sensor(const View& view) const {
  return reason != Reason::none && std::any_of(view.images.begin(), view.images.end(), [&](const RangeImage& image) {
           return offset_of(image.origin).length() < view.settings.plane_tolerance;
         });
}

// Only a better reason replaces it, or where it is out of view one that says as much.
void Ground::choose(const View& view, const std::vector<int32_t>& returns, const std::vector<Facet>& facets) {
  const int32_t most = *std::max_element(returns.begin(), returns.end());
  const Candidates candidates = candidates_of(returns, facets);
  const Facet* best = nullptr;
  std::pair<Reason, float> best_reason{Reason::none, 0};
  bool is_in_view = false;
  for (size_t row = 0; row < facets.size(); ++row) {
    if (!returns[row]) continue;
    is_in_view |= reason != Reason::none && unevenness(view, rectangle, facets[row].rectangle) <= 1;
    const bool carries_scene = returns[row] >= Tuning::STRAY * most;
    const auto [own, miss] = reason_for(view, facets[row], candidates, carries_scene);
    if (own == Reason::lowest && !carries_scene) continue;
    if (own < best_reason.first || (own == best_reason.first && miss >= best_reason.second)) continue;
    best = &facets[row];
    best_reason = {own, miss};
  }
  if (!best) return;
  const Reason own = best_reason.first;
  const bool is_lower = reason == Reason::lowest && offset_of(best->rectangle.center).z < 0;
  if (own < reason || (own == reason && !is_lower && (is_in_view || own != Reason::through_base))) return;
  is_replaced = reason != Reason::none && unevenness(view, rectangle, best->rectangle) > 1;
  if (reason == Reason::none || is_replaced) rectangle = best->rectangle;
  reason = own;
}

void Ground::update(const View& view, const std::vector<int32_t>& returns, std::vector<Facet>& facets) {
  if (facets.empty() || view.images.empty()) return;  // without a sensor it is in doubt which side of a plane is up
  if (offset_of(view.images[0].origin).z < -view.settings.plane_tolerance) reason = Reason::none;
  choose(view, returns, facets);
  if (reason == Reason::none) return;
  std::vector<uint8_t> is_ground(facets.size());  // of each sheet, and they are no more than the facets
  const Candidates candidates = candidates_of(returns, facets);
  const Facet* next = nullptr;
  float best = 0;
  for (size_t row = 0; row < facets.size(); ++row) {
    const float evenness = returns[row] ? 1 - unevenness(view, rectangle, facets[row].rectangle) : -1;
    if (evenness < 0 || continues_other(view, rectangle, facets[row], candidates)) continue;
    is_ground[facets[row].sheet] = true;
    // A kerb or a step must not lead it away from a floor that is still in view.
    const float weight = std::pow(evenness, 8.f) * returns[row];
    if (weight > best) next = &facets[row];
    best = greater(best, weight);
  }
  for (Facet& facet : facets) facet.is_ground = is_ground[facet.sheet];
  if (next) rectangle = next->rectangle;
}
