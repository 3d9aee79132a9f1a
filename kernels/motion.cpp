// The shift that lays an object's earlier returns on its present ones.
#include "pieces.h"
#include "sight.h"

namespace {

struct Pull {
  Vec sum{};
  double weight = 0, cost = 0, count = 0, paired = 0;
};

// One frame's returns of an object: the others are laid on them, and some of them on the others.
class Side {
 public:
  static constexpr Size PROBES = 96, TARGETS = 512;

  Side(const Piece& piece, Vec origin) : count_(lesser(piece.size, TARGETS)) {
    for (Size i = 0; i < count_; ++i) {
      const Vec p = piece[spread(i, count_, piece.size)] - origin;
      x_[i] = float(p.x), y_[i] = float(p.y), z_[i] = float(p.z);
    }
  }

  // The mean distance from a return to its nearest neighbour.
  double spacing() const {
    const Size count = lesser<Size>(count_, 16);
    double sum = 0;
    for (Size i = 0; i < count && count > 1; ++i) {
      const Size own = spread(i, count, count_);
      sum += (at(nearest(at(own), own)) - at(own)).length();
    }
    return sum / count;
  }

  // Of the probes, once shifted, towards the other side. One without a partner counts only if the sights
  // saw its place free: otherwise it was hidden, or taken for part of something else.
  template <class F>
  Pull pull(Vec shift, const Side& other, const Lookout<F>* sights, double slack, double reach, double inner) const {
    Pull pull;
    const Size count = lesser(count_, PROBES);
    for (Size start = 0; start < count; start += BLOCK) {
      Columns<F, BLOCK> places;
      float leads[BLOCK];
      for (Size i = 0; i < BLOCK; ++i) {
        const Vec place = at(spread(lesser(start + i, count - 1), count, count_)) + shift;
        places.x[i] = float(place.x), places.y[i] = float(place.y), places.z[i] = float(place.z), leads[i] = INFINITY;
      }
      if (sights) sights->look(places, leads);
      for (Size i = 0; i < lesser<Size>(BLOCK, count - start); ++i) {
        const Vec place{places.x[i], places.y[i], places.z[i]}, gap = other.at(other.nearest(place)) - place;
        const double over = greater(gap.length() - slack, 0.0), kept = 1 / (1 + over * over / (reach * reach));
        pull.paired += (over < slack) / double(count);
        if (over > 0 && leads[i] < slack / 2) continue;
        pull.sum = pull.sum + gap * (inner + kept * kept * over / (over + slack));
        pull.weight += inner + kept * kept * (over > 0), pull.cost += over * over * kept, ++pull.count;
      }
    }
    return pull;
  }

 private:
  Size count_;
  float x_[TARGETS], y_[TARGETS], z_[TARGETS];

  static Size spread(Size i, Size count, Size size) {
    return Size((i + uint32_t(i * 2654435769u) / 4294967296.0 * (count < size)) * size / count);
  }
  Vec at(Size i) const { return {x_[i], y_[i], z_[i]}; }

  // The row rides in the low bits of the squared distance, so that a plain minimum finds it.
  Size nearest(Vec place, int32_t but = -1) const {
    const float x = float(place.x), y = float(place.y), z = float(place.z);
    uint32_t best = UINT32_MAX;
    for (int32_t i = 0; i < int32_t(count_); ++i) {
      const float a = x_[i] - x, b = y_[i] - y, c = z_[i] - z;
      best =
          lesser(best, (same_bits<uint32_t>(a * a + b * b + c * c) & ~uint32_t(TARGETS - 1)) | i | -uint32_t(i == but));
    }
    return lesser<Size>(best & (TARGETS - 1), count_ - 1);
  }
};

Doubles register_pieces(const PieceArrays& earlier_arrays, const PieceArrays& later_arrays, const Doubles& guesses,
                        const Mask& sighted, const std::vector<SightArrays>& earlier_sights,
                        const std::vector<SightArrays>& later_sights, const Doubles& least_slacks, double reach,
                        double inner, int most_steps) {
  const Pieces earlier(earlier_arrays), later(later_arrays);
  const std::vector<Sight> former = sights_of(earlier_sights), present = sights_of(later_sights);
  const Size count = checked(guesses, {earlier.count, ANY, 3}), choices = guesses.shape(1);
  checked(sighted, {later.count}), checked(sighted, {count}), checked(least_slacks, {count});
  for (Size k = 0; k < count; ++k)
    if (!earlier[k].size || !later[k].size || !choices) throw std::invalid_argument("a piece is empty");
  Doubles found({count, Size(7)});
  run_lanes([&, out = found.mutable_data()](auto zeros) {
    Lookout<decltype(zeros)> then(former), now(present);
    for (Size k = 0; k < count; ++k) {
      const Side a(earlier[k], later[k][0]), b(later[k], later[k][0]);
      const double slack = greater(lesser(a.spacing(), b.spacing()), least_slacks.data()[k]);
      for (auto* each : {&then, &now}) each->aim(later[k][0], {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}});
      const bool looks = sighted.data()[k];
      const auto pull_at = [&](Vec shift) {
        const Pull on = a.pull(shift, b, looks ? &now : nullptr, slack, reach * slack, inner);
        const Pull back = b.pull(shift * -1, a, looks ? &then : nullptr, slack, reach * slack, inner);
        const double both = on.count + back.count,
                     cost = on.count * back.count > 0 ? (on.cost + back.cost) / both : INFINITY;
        return Pull{on.sum - back.sum, on.weight + back.weight, cost, both, lesser(on.paired, back.paired)};
      };
      Vec shift{};  // a later guess must be clearly better
      Pull pull;
      for (Size choice = 0; choice < choices; ++choice) {
        const Vec guess = Vec::at(guesses.data() + 3 * (k * choices + choice));
        if (const Pull own = pull_at(guess); choice == 0 || 2 * own.cost < pull.cost) shift = guess, pull = own;
      }
      for (int step = 0; step < most_steps && pull.sum.length() > 0.02 * slack * pull.weight; ++step)
        shift = shift + pull.sum * (1 / pull.weight), pull = pull_at(shift);
      double* const row = out + 7 * k;
      shift.store(row), row[3] = slack, row[4] = pull.paired, row[5] = pull.cost, row[6] = pull_at({}).cost;
    }
  });
  return found;
}

}  // namespace

void add_motion_kernels(py::module_& module) { module.def("register_pieces", &register_pieces); }
