#include "track/registration.h"

namespace {

struct Pull {
  Point sum{};
  float weight = 0, cost = 0, count = 0, paired = 0;
};

class Side {
 public:
  explicit Side(Returns returns) : samples_(returns.samples), images_(returns.images), count_(samples_.size()) {
    for (int32_t i = 0; i < count_; ++i) {
      places_.x[i] = samples_[i].x;
      places_.y[i] = samples_[i].y;
      places_.z[i] = samples_[i].z;
    }
  }

  // The mean distance from a return to its nearest neighbour.
  float spacing() const {
    const Size count = lesser(count_, 16);
    float sum = 0;
    for (Size i = 0; i < count && count > 1; ++i) {
      const Size own = spread_row(i, count, count_);
      sum += (nearest(samples_[own], own) - samples_[own]).length();
    }
    return sum / count;
  }

  // Of half its samples, once shifted, towards the other side.
  Pull pull(Point shift, const Side& other, float slack) const {
    constexpr float REACH = 3;     // slacks, beyond which a return pulls less and less
    constexpr float INNER = 0.3f;  // weight of one that has a partner
    const Size count = lesser(count_, Tuning::SAMPLES / 2);
    const auto at = [&](Size i) { return samples_[spread_row(i, count, count_)] + shift; };
    Pull pull;
    for (Size start = 0; start < count; start += WIDTH) {
      const Places places = places_from(start, count, at);
      const Floats ahead = other.images_ ? leads(*other.images_, places) : Floats{} + INFINITY;
      for (int lane = 0; lane < lesser<Size>(WIDTH, count - start); ++lane) {
        const Point place = as_point(in_lane(places, lane)), gap = other.nearest(place) - place;
        const float over = greater(gap.length() - slack, 0.f);
        const float kept = 1 / (1 + over * over / (REACH * REACH * slack * slack));
        pull.paired += (over < slack) / float(count);
        if (over > 0 && ahead[lane] < slack / 2) continue;
        pull.sum = pull.sum + gap * (INNER + kept * kept * over / (over + slack));
        pull.weight += INNER + kept * kept * (over > 0);
        pull.cost += over * over * kept;
        ++pull.count;
      }
    }
    return pull;
  }

 private:
  static constexpr int MOST = 256;
  static_assert(Tuning::SAMPLES <= MOST);
  const std::vector<Point>& samples_;
  const Images* images_;
  const int32_t count_;
  Columns<Floats, MOST> places_;

  // The row rides in the low bits of the squared distance, so that a plain minimum finds it.
  Point nearest(Point place, int32_t but = NONE) const {
    uint32_t best = UINT32_MAX;
    for (int32_t i = 0; i < count_; ++i) {
      const Point gap = Point{places_.x[i], places_.y[i], places_.z[i]} - place;
      best = lesser(best, (same_bits<uint32_t>(gap.dot(gap)) & ~uint32_t(MOST - 1)) | i | -uint32_t(i == but));
    }
    return samples_[lesser<int32_t>(best & (MOST - 1), count_ - 1)];
  }
};

}  // namespace

Registration register_returns(Returns earlier, Returns later, std::initializer_list<Point> guesses, float least_slack) {
  const Side then(earlier), now(later);
  const float slack = greater(lesser(then.spacing(), now.spacing()), least_slack);
  const auto pull_at = [&](Point shift) {
    const Pull on = then.pull(shift, now, slack), back = now.pull(shift * -1, then, slack);
    const float both = on.count + back.count,
                cost = on.count * back.count > 0 ? (on.cost + back.cost) / both : INFINITY;
    return Pull{on.sum - back.sum, on.weight + back.weight, cost, both, lesser(on.paired, back.paired)};
  };
  Point shift{};
  Pull pull;
  for (const Point& guess : guesses) {
    const Pull own = pull_at(guess);
    if (&guess != guesses.begin() && !(2 * own.cost < pull.cost)) continue;
    shift = guess;
    pull = own;
  }
  for (int step = 0; step < 20 && pull.sum.length() > 0.02f * slack * pull.weight; ++step) {
    shift = shift + pull.sum * (1 / pull.weight);
    pull = pull_at(shift);
  }
  return {shift, slack, pull.paired, pull.cost, pull_at({}).cost};
}
