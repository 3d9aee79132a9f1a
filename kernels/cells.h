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
