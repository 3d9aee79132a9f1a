cmake_minimum_required(VERSION 3.21)
project(cpp_consumer C CXX)

find_package(ellipsoid_fitter_ros REQUIRED)
add_executable(cpp_consumer main.cpp)
target_compile_features(cpp_consumer PRIVATE cxx_std_17)
target_link_libraries(cpp_consumer ellipsoid_fitter_ros::ellipsoid_fitter_ros__rosidl_typesupport_cpp)
