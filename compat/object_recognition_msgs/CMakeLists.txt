cmake_minimum_required(VERSION 3.21)
project(object_recognition_msgs C CXX)
include(../stand_in.cmake)
