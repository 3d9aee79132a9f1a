// The neighbours of cells, and planes through them.
#pragma once
#include <numeric>

#include "common.h"

// Each cell's neighbours along links, in both directions.
class Neighbours {
 public:
  Neighbours(Size cells, const Indices& links) : starts_(cells + 2), others_(links.size()) {
    const int32_t* link = links.data();
    for (size_t i = 0; i < others_.size(); ++i) ++starts_[link[i] + 2];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    for (size_t i = 0; i < others_.size(); ++i) others_[starts_[link[i] + 1]++] = link[i ^ 1];
  }
  struct Range {
    const int32_t *first, *last;
    const int32_t* begin() const { return first; }
    const int32_t* end() const { return last; }
  };
  Range of(Size cell) const { return {others_.data() + starts_[cell], others_.data() + starts_[cell + 1]}; }

 private:
  std::vector<uint32_t> starts_;
  std::vector<int32_t> others_;
};

// Calls visit(cell, other) for each link in each direction, if it begins at a `wanted` cell.
template <class Visit>
void each_step(const Indices& links, const uint8_t* wanted, const Visit& visit) {
  constexpr Size RUN = 1024;
  const int32_t* link = links.data();
  for (Size start = 0, size = links.size(); start < size; start += RUN) {
    int32_t chosen[RUN], count = 0;
    for (int32_t i = 0; i < lesser(RUN, size - start); ++i) chosen[count] = i, count += wanted[link[start + i]];
    for (int32_t k = 0; k < count; ++k) visit(link[start + chosen[k]], link[start + (chosen[k] ^ 1)]);
  }
}

struct Plane {
  Vec center, normal;
  double thickness, width;  // variances: along the normal, and roughly along the narrower side

  // The cofactors' leading eigenvector is the covariance's last.
  explicit Plane(const Moments& moments) : center(moments.mean()) {
    const Mat covariance = moments.covariance(), c = covariance.cofactors();
    normal = (c * (c * (c.a.x > c.b.y && c.a.x > c.c.z ? c.a : c.b.y > c.c.z ? c.b : c.c).unit())).unit();
    thickness = normal.dot(covariance * normal), width = c.trace() / covariance.trace();
  }
  double height(Vec place) const { return normal.dot(place - center); }
};
