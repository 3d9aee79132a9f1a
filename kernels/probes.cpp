// Probing shapes against what the sensors saw.
#include "pieces.h"
#include "sight.h"

namespace {

// A piece's returns in a shape's own axes. They are made on first use.
class Returns {
 public:
  void reset(const Shape& shape, const Piece& piece) {
    shape_ = shape, piece_ = piece, runs_ = -1, last_ = 0, work_ = 0;
  }

  // The search begins where the last one ended. A shape that has cost too much has no near returns, and so is cut.
  bool any_within(float x, float y, float z, float distance) {
    if (runs_ < 0) fill();
    for (int step = 0; step < runs_ && ++work_ < MOST_WORK; ++step, last_ = last_ + 1 == runs_ ? 0 : last_ + 1) {
      const Block& run = blocks_[last_];
      int near = 0;
#pragma omp simd reduction(| : near)
      for (int i = 0; i < BLOCK; ++i) {
        const float a = run.x[i] - x, b = run.y[i] - y, c = run.z[i] - z;
        near |= a * a + b * b + c * c <= distance * distance;
      }
      if (near) return true;
    }
    return false;
  }

 private:
  static constexpr Size OF_ELLIPSOID = 256, OF_BOX = 8192, MOST_WORK = 200'000;
  Shape shape_;
  Piece piece_;
  int runs_, last_, work_;
  std::vector<Block> blocks_ = std::vector<Block>(OF_BOX / BLOCK);

  void fill() {
    const Size count = lesser(piece_.size, shape_.is_box ? OF_BOX : OF_ELLIPSOID);
    runs_ = int((count + BLOCK - 1) / BLOCK);
    for (Size i = 0; i < runs_ * BLOCK; ++i) {
      const Vec p = i < count ? shape_.inward(piece_.sample(i, count)) : Vec{INFINITY, 0, 0};
      Block& run = blocks_[i / BLOCK];
      run.x[i % BLOCK] = float(p.x), run.y[i % BLOCK] = float(p.y), run.z[i % BLOCK] = float(p.z);
    }
  }
};

// Finds the share of a shape's probes that are neither hidden nor near a return. It stops at the first block with one.
class Prober {
 public:
  Prober(const std::vector<SightArrays>& sights, float near_range, float most_growth, float inset)
      : lookout_(sights), per_near_(1 / near_range), most_growth_(most_growth), inset_(inset) {}

  void aim(const Shape& shape, const Piece& own, float detail) {
    lookout_.aim(shape.center, shape.axes), returns_.reset(shape, own);
    x_ = float(shape.half.x), y_ = float(shape.half.y), z_ = float(shape.half.z), detail_ = detail,
    is_box_ = shape.is_box;
  }

  double ellipsoid(const Block* probes, Size most, float density) {
    float wanted = BLOCK;
    for (Size run = 0; run < most && run * BLOCK < wanted; ++run) {
      Block places;
      for (int i = 0; i < BLOCK; ++i)
        places.x[i] = probes[run].x[i] * x_, places.y[i] = probes[run].y[i] * y_, places.z[i] = probes[run].z[i] * z_;
      if (const int failed = failures(places)) return failed / double(BLOCK * (run + 1));
      if (run) continue;
      const float step = tolerance(*std::min_element(ranges_, ranges_ + BLOCK));
      wanted += density * 4.2f * (x_ * y_ + x_ * z_ + y_ * z_) / (step * step);
    }
    return 0;
  }

  // Its back face, in tiles that grow with the range. A tile at the rim is probed on the rim.
  double slab(Size most, float density) {
    tiles_.assign({{-1, -1, 0, 0}, {-1, 1, 0, 0}, {1, -1, 0, 0}, {1, 1, 0, 0}});
    for (float x : {-0.75f, -0.25f, 0.25f, 0.75f})
      for (float y : {-2.f / 3, 0.f, 2.f / 3}) tiles_.push_back({x, y, 0.25f, 1.f / 3});
    const auto on_rim = [](float at, float half) {
      return std::fabs(at) + half > 0.99999f ? std::copysign(1.f, at) : at;
    };
    for (size_t next = 0; next < tiles_.size();) {  // coarse ones first, which find a wide opening early
      const int count = int(lesser<size_t>(BLOCK, tiles_.size() - next));
      Block places;
      for (int i = 0; i < BLOCK; ++i) {
        const Tile& tile = tiles_[next + lesser(i, count - 1)];
        places.x[i] = on_rim(tile.x, tile.half_x) * x_, places.y[i] = on_rim(tile.y, tile.half_y) * y_,
        places.z[i] = -z_;
      }
      if (const int failed = failures(places)) return failed / double(next + BLOCK);
      for (int i = 0; i < count; ++i) {
        const auto [x, y, half_x, half_y] = tiles_[next++];
        const float length = 2 * half_x * x_, width = 2 * half_y * y_, step = tolerance(ranges_[i] - length - width);
        if (!(greater(length * length, width * width) * density > step * step) || Size(tiles_.size()) > most) continue;
        const float dx = length > width ? half_x / 2 : 0, dy = length > width ? 0 : half_y / 2;
        tiles_.push_back({x - dx, y - dy, half_x - dx, half_y - dy}),
            tiles_.push_back({x + dx, y + dy, half_x - dx, half_y - dy});
      }
    }
    return 0;
  }

 private:
  struct Tile { float x, y, half_x, half_y; };
  Lookout lookout_;
  Returns returns_;
  std::vector<Tile> tiles_;
  const float per_near_, most_growth_, inset_;
  float x_, y_, z_, detail_, ranges_[BLOCK];
  bool is_box_;

  float tolerance(float range) const { return detail_ * lesser(greater(range * per_near_, 1.f), most_growth_); }

  // A probe in the open is asked about again a little inside. Only a box may span what is unknown.
  int failures(const Block& places) {
    float leads[BLOCK], inner_leads[BLOCK], tolerances[BLOCK], unused[BLOCK];
    const float if_unknown = is_box_ ? -INFINITY : INFINITY, radial = !is_box_;
    lookout_.look(places, leads, ranges_);
    int doubts = 0, failed = 0;
    for (int i = 0; i < BLOCK; ++i) {
      tolerances[i] = tolerance(ranges_[i]), leads[i] = leads[i] == -INFINITY ? if_unknown : leads[i];
      doubts |= leads[i] > tolerances[i];
    }
    if (!doubts) return 0;
    Block inner;
    for (int i = 0; i < BLOCK; ++i) {
      const float x = places.x[i], y = places.y[i], z = places.z[i], step = inset_ * tolerances[i];
      const float kept = 1 - radial * step / std::sqrt(x * x + y * y + z * z + 1e-30f);
      inner.x[i] = x * kept, inner.y[i] = y * kept, inner.z[i] = z * kept - (1 - radial) * step;
    }
    lookout_.look(inner, inner_leads, unused);
    uint32_t open = 0;
    for (int i = 0; i < BLOCK; ++i)
      open |= uint32_t((leads[i] > tolerances[i]) & ((inner_leads[i] == -INFINITY ? if_unknown : inner_leads[i]) > 0))
              << i;
    for (; open; open &= open - 1) {
      const int i = __builtin_ctz(open);
      failed += !returns_.any_within(places.x[i], places.y[i], places.z[i], tolerances[i]);
    }
    return failed;
  }
};

Doubles intrusions(const ShapeArrays& shape_arrays, const PieceArrays& piece_arrays, const Indices& rows,
                   const Doubles& details, const std::vector<SightArrays>& sights, float near_range, float most_growth,
                   const Singles& probes, float density, float inset) {
  const Shapes shapes(shape_arrays);
  const Pieces pieces(piece_arrays);
  Prober prober(sights, near_range, most_growth, inset);
  const Size runs = checked(probes, {ANY, 3, BLOCK});
  checked_indices(rows, {shapes.count}, pieces.count), checked(details, {shapes.count});
  Doubles found(shapes.count);
  run([&, out = found.mutable_data(), blocks = reinterpret_cast<const Block*>(probes.data())] {
    for (Size k = 0; k < shapes.count; ++k) {
      prober.aim(shapes[k], pieces[rows.data()[k]], float(details.data()[k]));
      out[k] = shapes.are_boxes ? prober.slab(16 * BLOCK * runs, density) : prober.ellipsoid(blocks, runs, density);
    }
  });
  return found;
}

}  // namespace

void add_probe_kernels(py::module_& module) { module.def("intrusions", &intrusions); }
