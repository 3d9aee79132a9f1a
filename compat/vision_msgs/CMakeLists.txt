cmake_minimum_required(VERSION 3.21)
project(vision_msgs C CXX)
include(../stand_in.cmake)
