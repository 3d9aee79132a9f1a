// Prints the most floating-point operations per second that one core does, in single and in double precision.
#include <algorithm>
#include <chrono>
#include <cstdio>

#if defined(__AVX512F__)
constexpr int BYTES = 64;
#elif defined(__AVX__)
constexpr int BYTES = 32;
#else
constexpr int BYTES = 16;
#endif
constexpr int CHAINS = 12;  // enough independent multiply-adds to hide their latency
constexpr long STEPS = 10'000'000;

template <class T>
double operations_per_second() {
  typedef T Lanes __attribute__((vector_size(BYTES)));
  volatile T opaque = T(0.5);
  const Lanes half = Lanes{} + opaque;
  Lanes chains[CHAINS];
  for (int k = 0; k < CHAINS; ++k) chains[k] = Lanes{} + opaque * T(k);
  const auto start = std::chrono::steady_clock::now();
  for (long step = 0; step < STEPS; ++step)
#pragma GCC unroll 12
    for (Lanes& chain : chains) chain = chain * half + half;
  for (int k = 1; k < CHAINS; ++k) chains[0] += chains[k];
  for (unsigned lane = 0; lane < BYTES / sizeof(T); ++lane) opaque = chains[0][lane];
  const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;
  return 2.0 * STEPS * CHAINS * (BYTES / sizeof(T)) / elapsed.count();
}

int main() {
  double singles = 0, doubles = 0;
  for (int trial = 0; trial < 9; ++trial) {
    singles = std::max(singles, operations_per_second<float>());
    doubles = std::max(doubles, operations_per_second<double>());
  }
  std::printf("%g %g\n", singles, doubles);
}
