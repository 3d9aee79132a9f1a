// A range image, from the arrays of cloud/sight.py.
#pragma once
#include "lanes.h"
#include "sensor/range_image.h"

using SightArrays =
    std::tuple<Doubles, int32_t, int32_t, int32_t, Singles>;  // pose, around, first row and column, ranges

inline Sphere sphere_of(const Doubles& pose, int32_t around) {
  checked(pose, {4, 3});
  if (around < 8 || around > 20000) throw std::invalid_argument("the number of columns is out of range");
  return {Mat::at(pose.data()), Vec::at(pose.data() + 9), around};
}

inline RangeImage image_of(const SightArrays& arrays) {
  const auto& [pose, around, top, left, ranges] = arrays;
  const int32_t height = int32_t(checked(ranges, {ANY, ANY})), width = int32_t(ranges.shape(1));
  if (top < 0 || left < 0 || !height || !width || height > around / 2 - top || width > around - left)
    throw std::invalid_argument("the image does not lie on the sphere");
  return {sphere_of(pose, around), top, left, height, width, ranges.data()};
}

inline std::vector<RangeImage> images_of(const std::vector<SightArrays>& arrays) {
  std::vector<RangeImage> images;
  for (const SightArrays& each : arrays) images.push_back(image_of(each));
  return images;
}
