// A tree of boxes over balls, for finding those near a place or a segment.
#pragma once
#include "common.h"

class BallTree {
 public:
  struct Ball { Vec center; double radius; Size row; };

  explicit BallTree(std::vector<Ball> balls) : balls_(std::move(balls)) {
    if (!balls_.empty()) nodes_.resize(1), build(0, 0, Size(balls_.size()));
  }

  // Visits the balls in boxes whose `distance(low, high)` is at most `limit`, nearer boxes first. `visit` may lower
  // the limit, and ends the search by returning true, which is then the result.
  template <class Distance, class Visit>
  bool search(const Distance& distance, const double& limit, const Visit& visit) const {
    struct Waiting { Size node; double distance; } stack[64] = {};
    for (int size = !nodes_.empty(); size > 0;) {
      const Waiting next = stack[--size];
      const Node& node = nodes_[next.node];
      if (next.node && next.distance > limit) continue;
      if (node.child) {
        Waiting near{node.child, distance(nodes_[node.child].low, nodes_[node.child].high)};
        Waiting far{node.child + 1, distance(nodes_[node.child + 1].low, nodes_[node.child + 1].high)};
        if (far.distance < near.distance) std::swap(near, far);
        stack[size++] = far, stack[size++] = near;
      } else {
        for (Size i = node.first; i < node.last; ++i)
          if (visit(balls_[i])) return true;
      }
    }
    return false;
  }

 private:
  struct Node { Vec low, high; Size first, last, child; };
  static constexpr Size LEAF = 16;
  std::vector<Ball> balls_;
  std::vector<Node> nodes_;

  void build(Size at, Size first, Size last) {
    Vec low = balls_[first].center, high = low;
    for (Size i = first; i < last; ++i) {
      const Vec reach = Vec{1, 1, 1} * balls_[i].radius;
      low = low.lower(balls_[i].center - reach), high = high.upper(balls_[i].center + reach);
    }
    const Size child = last - first > LEAF ? Size(nodes_.size()) : 0, middle = (first + last) / 2;
    nodes_[at] = {low, high, first, last, child};
    if (!child) return;
    const Vec size = high - low;
    double Vec::*const axis = size.x == size.most() ? &Vec::x : size.y == size.most() ? &Vec::y : &Vec::z;
    std::nth_element(balls_.begin() + first, balls_.begin() + middle, balls_.begin() + last,
                     [axis](const Ball& a, const Ball& b) { return a.center.*axis < b.center.*axis; });
    nodes_.resize(child + 2);
    build(child, first, middle), build(child + 1, middle, last);
  }
};
