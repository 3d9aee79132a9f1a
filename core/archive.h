// The world as bytes, for a copy or another process on the same kind of machine. It is no format to store.
#pragma once
#include <stdexcept>
#include <string>
#include <type_traits>

#include "math/vectors.h"

// Writes plain values, vectors, and things that have an `archive` method; or reads them if it is made from bytes.
class Archive {
 public:
  Archive() = default;
  explicit Archive(std::string bytes) : bytes_(std::move(bytes)), reads_(true) {}

  const std::string& bytes() const { return bytes_; }

  template <class... Values>
  void operator()(Values&... values) {
    (one(values), ...);
  }

 private:
  std::string bytes_;
  size_t next_ = 0;
  bool reads_ = false;

  template <class Value>
  void one(Value& value) {
    if constexpr (!std::is_trivially_copyable_v<Value>) {
      value.archive(*this);
    } else if (!reads_) {
      bytes_.append(reinterpret_cast<const char*>(&value), sizeof value);
    } else {
      if (bytes_.size() - next_ < sizeof value) throw std::invalid_argument("the world's bytes end early");
      std::memcpy(static_cast<void*>(&value), bytes_.data() + next_, sizeof value);
      next_ += sizeof value;
    }
  }

  template <class Value>
  void one(std::vector<Value>& values) {
    size_t size = values.size();
    one(size);
    if (reads_ && size > bytes_.size()) throw std::invalid_argument("the world's bytes end early");
    values.resize(size);
    for (Value& value : values) one(value);
  }
};
