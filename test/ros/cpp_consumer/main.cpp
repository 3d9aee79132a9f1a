#include <iostream>

#include "ellipsoid_fitter_ros/msg/ellipsoid_fit_array.hpp"
#include "ellipsoid_fitter_ros/srv/query_distance.hpp"
#include "rosidl_typesupport_cpp/message_type_support.hpp"

int main() {
  using Array = ellipsoid_fitter_ros::msg::EllipsoidFitArray;
  const bool is_linked = rosidl_typesupport_cpp::get_message_type_support_handle<Array>() != nullptr;
  const bool is_unknown = Array().status == Array::UNKNOWN;
  const bool is_valid = ellipsoid_fitter_ros::srv::QueryDistance::Response().valid;
  std::cout << "linked " << is_linked << ", unknown " << is_unknown << ", valid " << is_valid << "\n";
}
