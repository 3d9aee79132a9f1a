cmake_minimum_required(VERSION 3.21)
project(ellipsoid_fitter_ros C CXX)

option(WITH_ROS "Build the messages and install the node, if ament is found" ON)
if(NOT CMAKE_BUILD_TYPE)  # colcon sets none, which means no optimisation
  set(CMAKE_BUILD_TYPE Release)
endif()

# The kernels choose their instruction set at run time, and rely on IEEE NaN: no -march=native, no -ffast-math.
set(Python3_FIND_UNVERSIONED_NAMES FIRST)
find_package(Python3 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(COMMAND ${Python3_EXECUTABLE} -m pybind11 --cmakedir
  OUTPUT_VARIABLE pybind11_from_pip OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
find_package(pybind11 CONFIG REQUIRED HINTS ${pybind11_from_pip})
file(GLOB kernel_sources CONFIGURE_DEPENDS kernels/*.cpp)
pybind11_add_module(_kernels NO_EXTRAS ${kernel_sources})
function(compile_quickly target)
  target_include_directories(${target} PRIVATE core)
  target_compile_features(${target} PRIVATE cxx_std_17)
  target_compile_options(${target} PRIVATE -O3 -fno-math-errno -fno-trapping-math -fopenmp-simd -Wall -Wno-psabi ${ARGN})
endfunction()
compile_quickly(_kernels)

# The core is compiled once for each instruction set, as a module of its own, and Python imports the one that suits.
file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS core/*.cpp)
function(add_core module)
  add_library(${module}_objects OBJECT ${core_sources})  # which cannot see Python's headers
  set_target_properties(${module}_objects PROPERTIES
    POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  compile_quickly(${module}_objects ${ARGN})
  pybind11_add_module(${module} NO_EXTRAS bindings/world.cpp $<TARGET_OBJECTS:${module}_objects>)
  target_compile_definitions(${module} PRIVATE MODULE_NAME=${module})
  target_include_directories(${module} PRIVATE kernels)
  compile_quickly(${module} ${ARGN})
  set(modules ${modules} ${module} PARENT_SCOPE)
endfunction()
add_core(_core)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64)$")
  add_core(_core_avx2 -mavx2 -mfma -mbmi -mbmi2 -mpopcnt)
endif()

if(WITH_ROS)
  find_package(ament_cmake QUIET)
endif()
if(ament_cmake_FOUND)
  set(message_dependencies builtin_interfaces geometry_msgs sensor_msgs std_msgs)
  foreach(package rosidl_default_generators ${message_dependencies})
    find_package(${package} REQUIRED)
  endforeach()
  rosidl_generate_interfaces(${PROJECT_NAME}
    msg/Ellipsoid.msg msg/EllipsoidFit.msg msg/EllipsoidFitArray.msg msg/Slab.msg
    srv/FitCloud.srv srv/QueryClearance.srv srv/QueryDistance.srv
    DEPENDENCIES ${message_dependencies})
  include(compat/ros_wheels.cmake)
  install(DIRECTORY launch config DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)
  install(PROGRAMS scripts/ellipsoid_fitter_node scripts/ellipsoid-fitter DESTINATION lib/${PROJECT_NAME})
  install(PROGRAMS scripts/ellipsoid-fitter DESTINATION bin)
elseif(NOT PYTHON_INSTALL_DIR)
  set(PYTHON_INSTALL_DIR lib/python${Python3_VERSION_MAJOR}.${Python3_VERSION_MINOR}/site-packages)
endif()

# After rosidl_generate_interfaces, so that the package's __init__.py replaces the empty generated one.
set(python_package ${PYTHON_INSTALL_DIR}/${PROJECT_NAME})
install(TARGETS _kernels ${modules} DESTINATION ${python_package})
# A checkout may hold what make has generated. It is left out by name, since --symlink-install excludes no folders.
file(GLOB python_files CONFIGURE_DEPENDS ${PROJECT_NAME}/*.py ${PROJECT_NAME}/*.pyi ${PROJECT_NAME}/py.typed)
install(FILES ${python_files} DESTINATION ${python_package})
file(GLOB python_folders CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR} ${PROJECT_NAME}/*/__init__.py)
list(TRANSFORM python_folders REPLACE "/__init__.py$" "")
list(FILTER python_folders EXCLUDE REGEX "/(msg|srv)$")
install(DIRECTORY ${python_folders} DESTINATION ${python_package} PATTERN __pycache__ EXCLUDE PATTERN "*.pyc" EXCLUDE)
file(GLOB presets CONFIGURE_DEPENDS config/*.yaml)
install(FILES ${presets} DESTINATION ${python_package}/config/presets)
install(DIRECTORY msg/ DESTINATION ${python_package}/offline/definitions)

if(ament_cmake_FOUND)
  if(BUILD_TESTING)  # those that need only what rosdep provides, from a folder where the checkout hides nothing
    foreach(part cloud config fitting geometry messages ros scene stream world)
      set(result ${AMENT_TEST_RESULTS_DIR}/${PROJECT_NAME}/${part}.xunit.xml)
      ament_add_test(${part} RESULT_FILE ${result} TIMEOUT 900 WORKING_DIRECTORY ${PROJECT_BINARY_DIR}
        COMMAND ${Python3_EXECUTABLE} -m pytest ${PROJECT_SOURCE_DIR}/test/${part} --junit-xml=${result}
          --ignore=${PROJECT_SOURCE_DIR}/test/stream/test_self_filter.py
        ENV PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 OPENBLAS_NUM_THREADS=1)
    endforeach()
  endif()
  ament_export_dependencies(rosidl_default_runtime)
  ament_package()
endif()
