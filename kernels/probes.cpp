// Probing shapes against what the sensors saw.
#include <memory>

#include "pieces.h"
#include "sight.h"

namespace {

// A piece's returns in a shape's own axes. They are made on first use.
template <class F>
class Returns {
 public:
  void reset(const Shape& shape, const Piece& piece) { shape_ = shape, piece_ = piece, count_ = -1, last_ = work_ = 0; }

  // The search begins where the last one ended. A shape that has cost too much has no near returns, and so is cut.
  bool any_within(float x, float y, float z, float distance) {
    if (count_ < 0)
      count_ = piece_.read_sample(shape_.is_box ? OF_BOX : OF_ELLIPSOID, shape_.center, shape_.axes, *places_);
    const VecOf<F> place = in_all_lanes<F>(VecOf<float>{x, y, z});
    for (int asked = 0; asked < count_ && ++work_ < MOST_WORK; asked += LANES_OF<F>) {
      const VecOf<F> gaps = places_->from(last_) - place;
      if (bits(gaps.dot(gaps) <= distance * distance)) return true;
      last_ = last_ + LANES_OF<F> < count_ ? last_ + LANES_OF<F> : 0;
    }
    return false;
  }

 private:
  static constexpr int OF_ELLIPSOID = 256, OF_BOX = 8192, MOST_WORK = 3'200'000 / LANES_OF<F>;
  Shape shape_;
  Piece piece_;
  int count_, last_, work_;
  const std::unique_ptr<Columns<F, OF_BOX>> places_{new Columns<F, OF_BOX>};
};

// Finds the share of a shape's probes that are neither hidden nor near a return. It stops at the first block with one.
template <class F>
class Prober {
 public:
  Prober(const std::vector<Sight>& sights, float near_range, float most_growth, float inset)
      : lookout_(sights), per_near_(1 / near_range), most_growth_(most_growth), inset_(inset) {}

  void aim(const Shape& shape, const Piece& own, float detail) {
    lookout_.aim(shape.center, shape.axes), returns_.reset(shape, own);
    x_ = float(shape.half.x), y_ = float(shape.half.y), z_ = float(shape.half.z);
    detail_ = detail, is_box_ = shape.is_box;
  }

  using Block = Columns<F, BLOCK>;

  double ellipsoid(const Block* probes, Size most, float density) {
    float wanted = BLOCK;
    for (Size run = 0; run < most && run * BLOCK < wanted; ++run) {
      VecOf<F> places[PARTS];
      for (int k = 0; k < PARTS; ++k)
        places[k] = probes[run].from(k * LANES).times(in_all_lanes<F>(VecOf<float>{x_, y_, z_}));
      if (const int failed = failures(places)) return failed / double(BLOCK * (run + 1));
      if (run) continue;
      F nearest = ranges_[0];
      for (int k = 1; k < PARTS; ++k) nearest = lesser(nearest, ranges_[k]);
      const float step = lowest(tolerances(nearest));
      wanted += density * 4.2f * (x_ * y_ + x_ * z_ + y_ * z_) / (step * step);
    }
    return 0;
  }

  // Its back face, in tiles that grow with the range. A tile at the rim is probed on the rim.
  double slab(Size most, float density) {
    tiles_.assign({{-1, -1, 0, 0}, {-1, 1, 0, 0}, {1, -1, 0, 0}, {1, 1, 0, 0}});
    for (float x : {-0.75f, -0.25f, 0.25f, 0.75f})
      for (float y : {-2.f / 3, 0.f, 2.f / 3}) tiles_.push_back({x, y, 0.25f, 1.f / 3});
    for (size_t next = 0; next < tiles_.size();) {  // coarse ones first, which find a wide opening early
      const int count = int(lesser<size_t>(BLOCK, tiles_.size() - next));
      VecOf<F> places[PARTS];
      F lengths[PARTS], widths[PARTS];
      for (int k = 0; k < PARTS; ++k) {
        const auto column = [&](float Tile::*field) {
          return made<F>([&](int lane) { return tiles_[next + lesser(k * LANES + lane, count - 1)].*field; });
        };
        const F half_x = column(&Tile::half_x), half_y = column(&Tile::half_y);
        places[k] = {on_rim(column(&Tile::x), half_x) * x_, on_rim(column(&Tile::y), half_y) * y_,
                     in_all_lanes<F>(-z_)};
        lengths[k] = 2 * x_ * half_x, widths[k] = 2 * y_ * half_y;
      }
      if (const int failed = failures(places)) return failed / double(next + BLOCK);
      uint32_t coarse = 0;
      for (int k = 0; k < PARTS; ++k) {
        const F steps = tolerances(ranges_[k] - lengths[k] - widths[k]), sizes = greater(lengths[k], widths[k]);
        coarse |= bits(sizes * sizes * density > steps * steps) << k * LANES;
      }
      if (Size(tiles_.size()) <= most) each_bit(coarse & ((1 << count) - 1), [&](int i) { halve(tiles_[next + i]); });
      next += count;
    }
    return 0;
  }

 private:
  static constexpr int LANES = LANES_OF<F>, PARTS = BLOCK / LANES;
  struct Tile { float x, y, half_x, half_y; };
  Lookout<F> lookout_;
  Returns<F> returns_;
  std::vector<Tile> tiles_;
  const float per_near_, most_growth_, inset_;
  float x_, y_, z_, detail_;
  F ranges_[PARTS];
  bool is_box_;

  F tolerances(F ranges) const { return detail_ * lesser(greater(ranges * per_near_, F{} + 1), most_growth_ - F{}); }

  static F on_rim(F at, F half) { return magnitudes(at) + half > 0.99999f ? (at < 0 ? F{} - 1 : F{} + 1) : at; }

  void halve(Tile tile) {
    const bool is_long = tile.half_x * x_ > tile.half_y * y_;
    const float dx = tile.half_x / 2 * is_long, dy = tile.half_y / 2 * !is_long;
    tiles_.push_back({tile.x - dx, tile.y - dy, tile.half_x - dx, tile.half_y - dy});
    tiles_.push_back({tile.x + dx, tile.y + dy, tile.half_x - dx, tile.half_y - dy});
  }

  // Only a box may span what is unknown.
  uint32_t in_the_open(const F* leads, const F* beyond) const {
    uint32_t found = 0;
    for (int k = 0; k < PARTS; ++k)
      found |= (bits(leads[k] > beyond[k]) | (is_box_ ? 0 : bits(leads[k] == -INFINITY))) << k * LANES;
    return found;
  }

  // A probe in the open is asked about again a little inside.
  int failures(const VecOf<F>* places) {
    const F zeros[PARTS] = {};
    F leads[PARTS], allowed[PARTS], unused[PARTS];
    lookout_.look(places, leads, ranges_);
    for (int k = 0; k < PARTS; ++k) allowed[k] = tolerances(ranges_[k]);
    const uint32_t doubts = in_the_open(leads, allowed);
    if (!doubts) return 0;
    VecOf<F> inner[PARTS];
    for (int k = 0; k < PARTS; ++k) {
      const VecOf<F>& p = places[k];
      const F step = inset_ * allowed[k];
      inner[k] = is_box_ ? VecOf<F>{p.x, p.y, p.z - step} : p * (1 - step / roots(p.dot(p) + 1e-30f));
    }
    lookout_.look(inner, leads, unused);
    int failed = 0;
    each_bit(doubts & in_the_open(leads, zeros), [&](int i) {
      const int k = i / LANES, lane = i % LANES;
      failed += !returns_.any_within(places[k].x[lane], places[k].y[lane], places[k].z[lane], allowed[k][lane]);
    });
    return failed;
  }
};

Doubles intrusions(const ShapeArrays& shape_arrays, const PieceArrays& piece_arrays, const Indices& rows,
                   const Doubles& details, const std::vector<SightArrays>& sight_arrays, float near_range,
                   float most_growth, const Singles& probes, float density, float inset) {
  const Shapes shapes(shape_arrays);
  const Pieces pieces(piece_arrays);
  const std::vector<Sight> sights = sights_of(sight_arrays);
  const Size runs = checked(probes, {ANY, 3, BLOCK});
  checked_indices(rows, {shapes.count}, pieces.count), checked(details, {shapes.count});
  Doubles found(shapes.count);
  run_lanes([&, out = found.mutable_data()](auto zeros) {
    Prober<decltype(zeros)> prober(sights, near_range, most_growth, inset);
    const auto blocks = reinterpret_cast<const typename decltype(prober)::Block*>(probes.data());
    for (Size k = 0; k < shapes.count; ++k) {
      if (out[k] = 0; details.data()[k] <= 0) continue;
      prober.aim(shapes[k], pieces[rows.data()[k]], float(details.data()[k]));
      out[k] = shapes.are_boxes ? prober.slab(16 * BLOCK * runs, density) : prober.ellipsoid(blocks, runs, density);
    }
  });
  return found;
}

}  // namespace

void add_probe_kernels(py::module_& module) { module.def("intrusions", &intrusions); }
