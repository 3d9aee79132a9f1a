// Floats side by side in one register, for loops that a compiler does not vectorise by itself.
#pragma once
#include "math/vectors.h"

using Floats4 = float __attribute__((vector_size(16)));
using Floats8 = float __attribute__((vector_size(32)));
using Doubles4 = double __attribute__((vector_size(32)));

#if defined(__AVX2__)
using Floats = Floats8;  // the core is compiled once for each instruction set
#else
using Floats = Floats4;
#endif

template <class F>
constexpr int LANES_OF = sizeof(F) / sizeof(float);
template <class F>
using WholesOf = decltype(F{} < F{});  // as many int32_t

using Ints = WholesOf<Floats>;
using Places = VecOf<Floats>;
constexpr int WIDTH = LANES_OF<Floats>;

template <class F>
F roots(F squares) {
  F found{};
#pragma omp simd
  for (int lane = 0; lane < LANES_OF<F>; ++lane) found[lane] = std::sqrt(squares[lane]);
  return found;
}

template <class F>
F magnitudes(F values) {
  return F(WholesOf<F>(values) & INT32_MAX);
}

template <class F>
F floats(WholesOf<F> values) {
  return __builtin_convertvector(values, F);
}
template <class F>
WholesOf<F> truncated(F values) {
  return __builtin_convertvector(values, WholesOf<F>);
}

// A bit for each lane in which a comparison holds.
#if defined(__x86_64__)
inline uint32_t bits(const WholesOf<Floats4>& mask) { return __builtin_ia32_movmskps(Floats4(mask)); }
__attribute__((target("avx"))) inline uint32_t bits(const WholesOf<Floats8>& mask) {
  return __builtin_ia32_movmskps256(Floats8(mask));
}
#else
inline uint32_t bits(const WholesOf<Floats4>& m) { return (m[0] & 1) | (m[1] & 2) | (m[2] & 4) | (m[3] & 8); }
#endif

// A bit for each lane that has one of the `count` things that are left.
template <class F>
uint32_t first_lanes(Size count) {
  return (1u << lesser<Size>(count, LANES_OF<F>)) - 1;
}

// Calls visit(k) for each bit that is set.
template <class Visit>
void each_bit(uint64_t mask, const Visit& visit) {
  for (; mask; mask &= mask - 1) visit(__builtin_ctzll(mask));
}

template <class F, class T>
F loaded(const T* values) {
  F found;
  std::memcpy(&found, values, sizeof found);
  return found;
}

template <class F, class T>
void store(F values, T* to) {
  std::memcpy(to, &values, sizeof values);
}

// Only the first `count` lanes, if there are more.
template <class F, class T>
void store(F values, T* to, Size count) {
  if (count >= LANES_OF<F>) return store(values, to);
  for (Size lane = 0; lane < count; ++lane) to[lane] = values[lane];
}

// Reading stored lanes back is quicker than taking their register apart, which the compiler would rather do.
template <class Values>
void in_memory(Values& values) {
  asm("" : "+m"(values));
}

// The lanes value(0), value(1), and so on.
template <class F, class Value>
[[gnu::always_inline]] inline F made(const Value& value) {
  if constexpr (LANES_OF<F> == 4)
    return F{value(0), value(1), value(2), value(3)};
  else
    return F{value(0), value(1), value(2), value(3), value(4), value(5), value(6), value(7)};
}

// These lanes, counted through the first and then the second.
template <class To, int... LANE, class From>
To shuffled(From first, From second) {
#if __has_builtin(__builtin_shufflevector)
  return __builtin_shufflevector(first, second, LANE...);
#else
  constexpr int COUNT = sizeof first / sizeof first[0];
  return To{(LANE < COUNT ? first : second)[LANE % COUNT]...};
#endif
}

template <class F, class T, class Wholes>
[[gnu::always_inline]] inline F gathered(const T* table, Wholes rows) {
  uint32_t at[LANES_OF<F>];
  store(rows, at), in_memory(at);
  return made<F>([&](int lane) { return table[at[lane]]; });
}

// Joins the lanes in pairs, until one is left.
template <class F, class Join>
float folded(F values, const Join& join) {
  Floats4 four;
  if constexpr (LANES_OF<F> == 4)
    four = values;
  else
    four = join(shuffled<Floats4, 0, 1, 2, 3>(values, values), shuffled<Floats4, 4, 5, 6, 7>(values, values));
  four = join(four, shuffled<Floats4, 2, 3, 0, 1>(four, four));
  return join(four, shuffled<Floats4, 1, 0, 3, 2>(four, four))[0];
}

template <class F>
float lowest(F values) {
  return folded(values, [](Floats4 a, Floats4 b) { return lesser(a, b); });
}
template <class F>
float total(F values) {
  return folded(values, [](Floats4 a, Floats4 b) { return a + b; });
}

template <class F>
F in_all_lanes(float value) {
  const Floats4 four{value, value, value, value};
  if constexpr (LANES_OF<F> == 4)
    return four;
  else
    return shuffled<F, 0, 0, 0, 0, 0, 0, 0, 0>(four, four);
}
template <class F, class T>
VecOf<F> in_all_lanes(VecOf<T> v) {
  return {in_all_lanes<F>(float(v.x)), in_all_lanes<F>(float(v.y)), in_all_lanes<F>(float(v.z))};
}
template <class F, class T>
MatOf<F> in_all_lanes(const MatOf<T>& m) {
  return {in_all_lanes<F>(m.a), in_all_lanes<F>(m.b), in_all_lanes<F>(m.c)};
}

inline Doubles4 widened(Vec v) { return Doubles4{v.x, v.y, v.z, 0}; }
inline Vec narrowed(Doubles4 v) { return {v[0], v[1], v[2]}; }

template <class F>
Vec in_lane(const VecOf<F>& v, int lane) {
  return {v.x[lane], v.y[lane], v.z[lane]};
}

template <class F>
void set_lane(VecOf<F>& v, int lane, Vec to) {
  v.x[lane] = float(to.x), v.y[lane] = float(to.y), v.z[lane] = float(to.z);
}

// Reads points into lanes, as their offsets from an origin that is near enough for single precision.
template <class F>
class Offsets {
 public:
  static constexpr int LANES = LANES_OF<F>;

  explicit Offsets(Vec origin) {
    for (int i = 0; i < 12; ++i) origins_[i] = origin[i % 3];
  }

  // Of the first points. If `count` is less than the lanes, the last one is repeated.
  VecOf<F> of(const double* points, Size count) const {
    double padded[3 * LANES];
    if (count < LANES) {
      for (Size i = 0; i < LANES; ++i) std::memcpy(padded + 3 * i, points + 3 * lesser(i, count - 1), sizeof(Vec));
      points = padded;
    }
    fetch_ahead(points), fetch_ahead(points + 8), fetch_ahead(points + 16);
    return apart([&](int i) { return loaded<Doubles4>(points + i); });
  }

  VecOf<F> at(const double* points, WholesOf<F> rows) const {
    using Pair = double __attribute__((vector_size(16)));
    uint32_t at[LANES];
    store(rows, at), in_memory(at);
    const auto pair = [&](int i) {  // of the coordinates, were the points in a row
      const double *first = points + 3 * Size(at[i / 3]) + i % 3,
                   *second = points + 3 * Size(at[(i + 1) / 3]) + (i + 1) % 3;
      return i % 3 == 2 ? Pair{*first, *second} : loaded<Pair>(first);
    };
    return apart([&](int i) {
      const Pair a = pair(i), b = pair(i + 2);
      return shuffled<Doubles4, 0, 1, 2, 3>(a, b);
    });
  }

 private:
  double origins_[12];

  // `four(i)` gives the coordinates from the i-th on.
  template <class Four>
  VecOf<F> apart(const Four& four) const {
    const auto part = [&](int i) {
      const Doubles4 origin = loaded<Doubles4>(origins_ + i);
      const Floats4 low = __builtin_convertvector(four(i) - origin, Floats4);
      if constexpr (LANES == 4)
        return low;
      else
        return joined(low, __builtin_convertvector(four(i + 12) - origin, Floats4));
    };
    const F a = part(0), b = part(4), c = part(8);  // xyzx, yzxy, zxyz
    const F xy = mixed<2, 3, 1, 2>(b, c), yz = mixed<1, 2, 0, 1>(a, b);
    return {mixed<0, 3, 0, 2>(a, xy), mixed<0, 2, 1, 3>(yz, xy), mixed<1, 3, 0, 3>(yz, c)};
  }
  static Floats8 joined(Floats4 a, Floats4 b) { return shuffled<Floats8, 0, 1, 2, 3, 4, 5, 6, 7>(a, b); }

  template <int I, int J, int K, int L>
  static F mixed(F a, F b) {
    if constexpr (LANES == 4)
      return shuffled<F, I, J, 4 + K, 4 + L>(a, b);
    else
      return shuffled<F, I, J, 8 + K, 8 + L, 4 + I, 4 + J, 12 + K, 12 + L>(a, b);
  }
};

// Up to so many places, which can be read one by one or a lane each.
template <class F, int MOST>
struct Columns {
  float x[MOST], y[MOST], z[MOST];

  VecOf<F> from(int first) const { return {loaded<F>(x + first), loaded<F>(y + first), loaded<F>(z + first)}; }
  VecOf<F> at(WholesOf<F> rows) const { return {gathered<F>(x, rows), gathered<F>(y, rows), gathered<F>(z, rows)}; }
  void set(int first, const VecOf<F>& to) { store(to.x, x + first), store(to.y, y + first), store(to.z, z + first); }
};

// The places at(first), at(first + 1) and so on. Lanes beyond `count` repeat the last one.
template <class At>
Places places_from(Size first, Size count, const At& at) {
  Columns<Floats, WIDTH> columns;
  for (int lane = 0; lane < WIDTH; ++lane) {
    const Point place = at(lesser(first + lane, count - 1));
    columns.x[lane] = place.x;
    columns.y[lane] = place.y;
    columns.z[lane] = place.z;
  }
  return columns.from(0);
}

// Rounded down. What is absurdly large shares the outermost numbers.
inline Ints floors(Floats values) {
  values = lesser(greater(values, Floats{} - 1e9f), Floats{} + 1e9f);
  const Ints found = truncated(values);
  return found + (floats<Floats>(found) > values);
}
