#include "track/motion.h"

#include "math/eigen.h"
#include "track/registration.h"

namespace {

Moments moments_of(const std::vector<Point>& samples) {
  Moments moments(as_vec(samples[0]));
  for (const Point sample : samples) moments.add(as_vec(sample), 1);
  return moments;
}

// An object's samples in two frames.
class Comparison {
 public:
  Comparison(const View& view, const PastView& then, const Sighting& earlier, const Sighting& later, Doubt doubt)
      : view_(view),
        then_(then),
        earlier_(earlier.samples),
        later_(later.samples),
        age_(view.seconds - then.seconds),
        doubt_(doubt) {}

  void update(Track& track) const {
    const Witnesses standing = witnesses({});
    const float samples = earlier_.size() + later_.size(), enough = greater(3.f, 0.03f * samples);
    // Returns that come and go against a void show motion too, unless it is the field of view that has moved.
    const bool is_sighted = standing.contradicted >= enough,
               is_noticed = is_sighted || (standing.unseen >= enough && has_stood());
    const auto explains = [&](Point shift) {
      const Witnesses left = witnesses(shift);
      return left.contradicted <= Tuning::EXPLAINED * standing.contradicted &&
             (is_sighted || !is_noticed || view_.images.empty() || left.unseen <= Tuning::EXPLAINED * standing.unseen);
    };
    // A mover goes on while nothing speaks against that, as when it is seen through a gap.
    const Point expected = track.velocity;
    const float former_error = track.error;
    const bool goes_on = track.is_confirmed && view_.seconds - track.measured <= track.coast() &&
                         expected.length() * age_ > doubt_.depth && explains(expected * age_);
    track.has_velocity = true;
    track.velocity = goes_on ? expected : Point{};
    track.error *= goes_on;
    if (!is_noticed) return;

    // Along its length, an object's centroid moves with whatever part of it is seen.
    const Moments now = moments_of(later_);
    const Point step = as_point(now.mean() - moments_of(earlier_).mean()),
                axis = as_point(eigen(now.covariance()).axes.a);
    const Registration found = register_returns(
        {earlier_, is_sighted ? &then_.images : nullptr}, {later_, is_sighted ? &view_.images : nullptr},
        {expected * age_, step - axis * step.dot(axis), step, {}}, FINEST * doubt_.depth);
    const bool is_more_than_pose = found.shift.length() > 4 * view_.pose_error() * view_.growth(track.centroid);
    if (!track.is_confirmed && is_glint(now, found.shift)) return;
    if (!(is_more_than_pose && found.cost < Tuning::EXPLAINED * found.standing_cost && 3 * found.paired >= 1 &&
          explains(found.shift))) {
      const bool may_stand = 4 * standing.contradicted < samples;
      // It has changed, as when a part of it has become an object of its own. Its last velocity is the best guess.
      const bool has_just_moved =
          track.is_confirmed && view_.seconds - track.measured <= view_.settings.velocity_window;
      if (!may_stand && has_just_moved) {
        track.velocity = expected;
        track.error = former_error;
      }
      track.has_velocity = goes_on || may_stand || has_just_moved;
      return;
    }
    track.velocity = found.shift * (1 / age_);
    track.error = lesser(found.slack / age_ + 0.15f * track.velocity.length(), track.velocity.length());
    track.measured = view_.seconds;
    // One shift may be chance, as between two crumbs. It takes a second like it before voxels are carried along.
    const bool is_alike = 2 * (track.velocity - expected).length() < expected.length();
    const int32_t moved = lesser(earlier_.size(), later_.size());
    track.evidence = lesser(moved + (is_alike || track.is_confirmed ? track.evidence : 0), Tuning::SURE_MOTION);
    track.is_confirmed |= is_alike && !track.is_doubtful();
  }

 private:
  static constexpr float FINEST = 1.f / 8;  // tolerances: the least shift that counts
  struct Witnesses {
    int contradicted;  // by the other frame's images
    int unseen;        // in directions that have no return in the other frame, both then and now
  };
  const View& view_;
  const PastView& then_;
  const std::vector<Point>&earlier_, &later_;
  const float age_;
  const Doubt doubt_;

  Witnesses ask(const Images& images, const std::vector<Point>& samples, Point shift) const {
    Witnesses found{};
    const Size count = samples.size();
    for (Size i = 0; i < count; i += WIDTH) {
      const Places places = places_from(i, count, [&](Size k) { return samples[k] + shift; });
      const Verdicts verdicts = judge(images, places, doubt_);
      found.contradicted += __builtin_popcount(verdicts.free & first_lanes<Floats>(count - i));
      found.unseen += __builtin_popcount(verdicts.unknown & first_lanes<Floats>(count - i));
    }
    return found;
  }

  // Against its having moved by the shift.
  Witnesses witnesses(Point shift) const {
    const Witnesses left = ask(view_.images, earlier_, shift), entered = ask(then_.images, later_, shift * -1);
    return {left.contradicted + entered.contradicted, 2 * lesser(left.unseen, entered.unseen)};
  }

  // A pane answers only the rays along its normal, so its glint is flat, faces the sensor, and slides along with it.
  bool is_glint(const Moments& now, Point shift) const {
    constexpr float WIDEST = 0.06f;  // radians, as a root mean square
    if (view_.images.size() != then_.images.size()) return false;
    for (size_t i = 0; i < view_.images.size(); ++i) {
      const Vec ray = now.mean() - view_.images[i].origin, way = ray.unit();
      const Vec travel = view_.images[i].origin - then_.images[i].origin, slide = travel - way * way.dot(travel);
      const double width = std::sqrt(now.covariance().trace()), depth = std::sqrt(way.dot(now.covariance() * way));
      const double noise = view_.noise_at(ray.length()) / Tuning::DEVIATIONS;
      if (width < WIDEST * ray.length() && depth < 1.5 * noise + WIDEST * width &&
          3 * (as_vec(shift) - slide).length() < slide.length())
        return true;
    }
    return false;
  }

  bool has_stood() const {
    for (size_t i = 0; i < lesser(then_.images.size(), view_.images.size()); ++i) {
      if ((then_.images[i].origin - view_.images[i].origin).length() >= FINEST * doubt_.depth) return false;
    }
    return true;
  }
};

const PastView* view_at(const View& view, double seconds) {
  for (const PastView& past : view.recent) {
    if (past.seconds == seconds) return &past;
  }
  return nullptr;
}

// It is compared with the last sighting since which it has gone some way, or else with the first.
void follow(const View& view, const Sighting& now, Track& track) {
  const Doubt doubt = view.doubt_at(track.centroid);
  const Sighting* reference = &track.sightings.front();
  for (const Sighting& each : track.sightings) {
    if ((view.seconds - each.seconds) * track.velocity.length() >= 4 * doubt.depth) reference = &each;
  }
  const TrackState former = track;
  Comparison(view, *view_at(view, reference->seconds), *reference, now, doubt).update(track);
  const float change = former.has_velocity && !(former.is_doubtful() && former.moves()) && !track.is_doubtful()
                           ? greater((track.velocity - former.velocity).length() - track.error, 0.f)
                           : 0;
  const float acceleration = change / (view.seconds - view.recent.back().seconds);
  track.acceleration = track.error > 0 ? former.acceleration + 0.3f * (acceleration - former.acceleration) : 0;
}

}  // namespace

void measure_motion(const View& view, const Association& association, const std::vector<Claim>& claims,
                    Tracks& tracks) {
  std::vector<uint8_t> is_given(tracks.size());
  for (const Claim& claim : claims) {
    is_given[claim.track] = claim.velocity.finite();
    if (!is_given[claim.track]) continue;
    tracks[claim.track].velocity = claim.velocity;
    tracks[claim.track].measured = view.seconds;
    tracks[claim.track].is_confirmed = true;
    tracks[claim.track].evidence = Tuning::SURE_MOTION;
  }
  tracks.each([&](TrackId id, Track& track) {
    const auto is_over = [&](const Sighting& each) { return !view_at(view, each.seconds); };
    track.sightings.erase(std::remove_if(track.sightings.begin(), track.sightings.end(), is_over),
                          track.sightings.end());
    const Size size = association.count(id), count = lesser<Size>(size, Tuning::SAMPLES);
    track.cells = greater(size ? association.cells[id] : track.cells, 1);
    if (!size) return;
    Sighting now{view.seconds, std::vector<Point>(count)};
    for (Size i = 0; i < count; ++i)
      now.samples[i] = view[association.rows[association.starts[id] + spread_row(i, count, size)]];
    const Moments moments = moments_of(now.samples);
    track.centroid = as_point(moments.mean());
    track.radius = std::sqrt(greater(moments.covariance().trace(), 0.0));
    track.seen = view.seconds;
    if (!is_given[id] && !track.is_dust && !track.sightings.empty()) follow(view, now, track);
    track.sightings.push_back(std::move(now));
    if (track.moves()) return;
    track.is_confirmed = false;
    track.evidence = 0;
    track.stood = view.seconds;
  });
}
