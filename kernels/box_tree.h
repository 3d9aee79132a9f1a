// Finds the shapes near a place in each lane. Single precision only rules shapes out.
#pragma once
#include "lanes.h"
#include "shapes.h"

// A tree over the shapes in their own order, in which neighbours mostly lie close together.
template <class F>
class BoxTree {
 public:
  BoxTree(const Shapes& shapes, Vec origin) : boxes_(shapes.count), levels_(1) {
    for (Size k = 0; k < shapes.count; ++k) {
      const Shape shape = shapes[k];
      const Mat& axes = shape.axes;
      const Vec center = shape.center - origin;
      const Vec half = shape.half + Vec{1, 1, 1} * (4e-6 * (center.absolute().most() + shape.half.most()) + 1e-30);
      const Vec reach = axes.a.absolute() * half.x + axes.b.absolute() * half.y + axes.c.absolute() * half.z;
      boxes_[k] = {single(center), single(half), {single(axes.a), single(axes.b), single(axes.c)}};
      add(levels_[0], k, center - reach, center + reach);
    }
    while (levels_.back().size() > 1) {
      std::vector<Node> parents;
      for (size_t k = 0; k < levels_.back().size(); ++k)
        add(parents, k, lowest(levels_.back()[k].lows), highest(levels_.back()[k].highs));
      levels_.push_back(std::move(parents));
    }
  }

  // Calls visit(k, lanes), by k, for the `open` lanes that may be in the k-th box once its half sizes have `grown`.
  // The visit may close lanes.
  template <class Visit>
  void search(const VecOf<F>& places, const VecOf<F>& grown, const uint32_t& open, const Visit& visit) const {
    const F reach = roots(grown.dot(grown));
    const Node each{places - VecOf<F>{reach, reach, reach}, places + VecOf<F>{reach, reach, reach}};
    const Node all{in_all_lanes<F>(lowest(each.lows)), in_all_lanes<F>(highest(each.highs))};
    struct Waiting { int32_t level, row; } stack[LANES * 16];
    stack[0] = {int32_t(levels_.size() - 1), 0};
    for (int size = !boxes_.empty(); size && open;) {
      const Waiting next = stack[--size];
      const Node& node = levels_[next.level][next.row];
      const int first = size;
      each_bit(node.meets(all) & node.used, [&](int lane) {
        const int32_t k = next.row * LANES + lane;
        if (!next.level) {
          if (const uint32_t lanes = open & within(boxes_[k], places, grown)) visit(k, lanes);
          return;
        }
        const Node child{in_all_lanes<F>(in_lane(node.lows, lane)), in_all_lanes<F>(in_lane(node.highs, lane))};
        stack[size] = {next.level - 1, k}, size += (child.meets(each) & open) != 0;
      });
      std::reverse(stack + first, stack + size);
    }
  }

 private:
  static constexpr int LANES = LANES_OF<F>;
  using Single = VecOf<float>;
  struct Box { Single center, half; MatOf<float> axes; };
  struct alignas(sizeof(F)) Node {  // a child in each lane
    VecOf<F> lows, highs;
    uint32_t used = 0;
    uint32_t meets(const Node& other) const {
      return bits(greater((lows - other.highs).most(), (other.lows - highs).most()) <= 0);
    }
  };
  std::vector<Box> boxes_;
  std::vector<std::vector<Node>> levels_;

  static Single single(Vec v) { return {float(v.x), float(v.y), float(v.z)}; }
  static Vec lowest(const VecOf<F>& v) { return {::lowest(v.x), ::lowest(v.y), ::lowest(v.z)}; }
  static Vec highest(const VecOf<F>& v) { return {-::lowest(-v.x), -::lowest(-v.y), -::lowest(-v.z)}; }

  static void add(std::vector<Node>& nodes, Size k, Vec low, Vec high) {
    if (k % LANES == 0) nodes.push_back({in_all_lanes<F>(low), in_all_lanes<F>(high)});
    Node& node = nodes.back();
    set_lane(node.lows, k % LANES, low), set_lane(node.highs, k % LANES, high), node.used |= 1 << k % LANES;
  }

  static uint32_t within(const Box& box, const VecOf<F>& places, const VecOf<F>& grown) {
    const VecOf<F> away = places - in_all_lanes<F>(box.center);
    const VecOf<F> local{magnitudes(in_all_lanes<F>(box.axes.a).dot(away)),
                         magnitudes(in_all_lanes<F>(box.axes.b).dot(away)),
                         magnitudes(in_all_lanes<F>(box.axes.c).dot(away))};
    return bits((local - grown - in_all_lanes<F>(box.half)).most() <= 0);
  }
};
