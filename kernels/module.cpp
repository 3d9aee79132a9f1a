// Loops over points. Every decision is made in Python.
#include <pybind11/pybind11.h>

PYBIND11_MODULE(_kernels, module) {}
