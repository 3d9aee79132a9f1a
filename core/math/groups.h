// Joining things into groups.
#pragma once
#include <numeric>

#include "math/vectors.h"

class Groups {
 public:
  explicit Groups(Size count) : parents_(count) { std::iota(parents_.begin(), parents_.end(), 0); }

  int32_t root(int32_t member) {
    while (parents_[member] != member) member = parents_[member] = parents_[parents_[member]];
    return member;
  }

  void join(int32_t a, int32_t b) {
    a = root(a);
    b = root(b);
    parents_[greater(a, b)] = lesser(a, b);
  }

  // Numbers the groups from 0, and returns how many there are.
  int32_t number(std::vector<int32_t>& group_of) {
    int32_t count = 0;
    group_of.resize(parents_.size());
    for (int32_t i = 0; i < Size(parents_.size()); ++i) group_of[i] = root(i) == i ? count++ : group_of[root(i)];
    return count;
  }

 private:
  std::vector<int32_t> parents_;
};

// Sums votes for pairs of numbers.
class Votes {
 public:
  struct Vote {
    int32_t a, b;
    int32_t sum;
  };

  void add(int32_t a, int32_t b, int32_t weight) {
    if (votes_.empty() || votes_.back().a != a || votes_.back().b != b) votes_.push_back({a, b, 0});
    votes_.back().sum += weight;
  }

  // Each pair once, in ascending order.
  const std::vector<Vote>& sums() {
    std::vector<Vote> cast = std::move(votes_);
    std::sort(cast.begin(), cast.end(),
              [](Vote p, Vote q) { return (int64_t(p.a) << 32) + p.b < (int64_t(q.a) << 32) + q.b; });
    votes_.clear();
    for (const Vote vote : cast) add(vote.a, vote.b, vote.sum);
    return votes_;
  }

 private:
  std::vector<Vote> votes_;
};
