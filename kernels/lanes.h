// Running a loop on the widest lanes that the processor has.
#pragma once
#include "common.h"
#include "math/lanes.h"

// As `run`. The loop is given zeros of the type that fits the instruction set.
template <class Loop>
void run_lanes(const Loop& loop) {
  py::gil_scoped_release released;
  // Clang flattens only one level of calls, and those that are left would disagree on how eight floats are passed.
#if defined(__x86_64__) && !defined(__clang__)
  if (instruction_set != InstructionSet::portable) return run_avx2([&] { loop(Floats8{}); });
#endif
  loop(Floats4{});
}
