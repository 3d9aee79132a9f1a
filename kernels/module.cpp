// Loops over points. Every decision is made in Python; _kernels.pyi says what each function computes.
#include "common.h"

void add_cloud_kernels(py::module_&);
void add_grid_kernels(py::module_&);
void add_vector_kernels(py::module_&);
void add_distance_kernels(py::module_&);
void add_enclosing_kernels(py::module_&);
void add_heap_kernels(py::module_&);
void add_mixture_kernels(py::module_&);
void add_robot_kernels(py::module_&);
void add_sight_kernels(py::module_&);
void add_surface_kernels(py::module_&);
void add_text_kernels(py::module_&);

static InstructionSet best_instruction_set() {
#if defined(__x86_64__)
  __builtin_cpu_init();
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") || !__builtin_cpu_supports("bmi2"))
    return InstructionSet::portable;
  const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
  return avx512 ? InstructionSet::avx512 : InstructionSet::avx2;
#else
  return InstructionSet::portable;
#endif
}

InstructionSet instruction_set = best_instruction_set();
static const char* const NAMES[] = {"portable", "avx2", "avx512"};

static py::list instruction_sets() {
  py::list names;
  for (int i = 0; i <= int(best_instruction_set()); ++i) names.append(NAMES[i]);
  return names;
}

PYBIND11_MODULE(_kernels, module) {
  module.def("instruction_sets", &instruction_sets);
  module.def("use_instruction_set", [](const py::str& name) {
    instruction_set = InstructionSet(instruction_sets().attr("index")(name).cast<int>());
  });
  add_cloud_kernels(module);
  add_grid_kernels(module);
  add_vector_kernels(module);
  add_distance_kernels(module);
  add_enclosing_kernels(module);
  add_heap_kernels(module);
  add_mixture_kernels(module);
  add_robot_kernels(module);
  add_sight_kernels(module);
  add_surface_kernels(module);
  add_text_kernels(module);
}
