// The core's stages, for Python. ellipsoid_fitter_ros/_core.pyi says what they take and give.
#include "archive.h"
#include "publish.h"
#include "segment/drops.h"
#include "shapes.h"
#include "sight.h"

namespace {

using SensorArrays = std::tuple<SightArrays, Indices, Indices, float, float, Doubles>;
using PastArrays = std::tuple<double, std::vector<SightArrays>>;

Settings settings_of(const py::handle& from, Vec origin) {
  const auto number = [&](const char* name) { return from.attr(name).cast<double>(); };
  const auto length = [&](const char* name) { return float(number(name)); };
  const auto count = [&](const char* name) { return from.attr(name).cast<int32_t>(); };
  const auto place = [&](const char* name) { return Vec::at(from.attr(name).cast<std::array<double, 3>>().data()); };
  return {length("near_range"),     length("plane_tolerance"), length("min_plane_area"),
          length("cluster_gap"),    length("detail"),          length("margin"),
          length("support_height"), length("max_distance"),    length("radius"),
          number("memory"),         number("timeout"),         number("velocity_window"),
          count("max_planes"),      count("min_points"),       count("sure_points"),
          count("max_count"),       as_point(place("up")),     as_point(place("base") - origin),
          length("turn_rate")};
}

template <class At>
py::array place_array(Size count, Vec origin, const At& at) {
  Doubles places({count, Size(3)});
  for (Size k = 0; k < count; ++k) (as_vec(at(k)) + origin).store(places.mutable_data() + 3 * k);
  return places;
}

template <class At>
py::tuple shape_arrays(Size count, const At& at) {
  Doubles centers({count, Size(3)}), halves({count, Size(3)}), rotations({count, Size(3), Size(3)});
  double *center = centers.mutable_data(), *half = halves.mutable_data(), *rotation = rotations.mutable_data();
  for (Size k = 0; k < count; ++k) {
    const Shape& shape = at(k);
    shape.center.store(center + 3 * k);
    shape.half.store(half + 3 * k);
    shape.axes.transposed().store(rotation + 9 * k);
  }
  return py::make_tuple(centers, halves, rotations);
}

py::tuple shape_arrays(const std::vector<Shape>& shapes) {
  return shape_arrays(shapes.size(), [&](Size k) -> const Shape& { return shapes[k]; });
}

class Core {
 public:
  void begin(const Doubles& points, const Doubles& near, double seconds, const py::object& settings,
             std::vector<SensorArrays> sensors, std::vector<PastArrays> recent, std::vector<SightArrays> keyframes) {
    const Size count = checked(points, {ANY, 3});
    checked(near, {3});
    const Settings given = settings_of(settings, world_.origin);
    for (const float length :
         {given.near_range, given.plane_tolerance, given.min_plane_area, given.cluster_gap, given.detail}) {
      if (!(length > 0)) throw std::invalid_argument("the settings' lengths must be positive");
    }
    if (!std::isfinite(seconds)) throw std::invalid_argument("the time must be finite");
    stage_ = Stage::idle;
    View& view = world_.view;
    view.settings = given;
    view.seconds = seconds;
    if (world_.keep_origin_near(Vec::at(near.data()))) view.settings = settings_of(settings, world_.origin);
    arrays_ = {std::move(sensors), std::move(recent), std::move(keyframes)};
    view.sensors.clear();
    view.recent.clear();
    for (const SensorArrays& arrays : arrays_.sensors) view.sensors.push_back(sensor_of(arrays, count));
    for (const auto& [then, images] : arrays_.recent) view.recent.push_back({then, local(images)});
    view.images.assign(view.sensors.begin(), view.sensors.end());
    view.keyframes = local(arrays_.keyframes);
    run_stage(Stage::idle, Stage::begun, [&] {
      view.read(points.data(), count, world_.origin);
      world_.begin();
    });
  }

  py::array find_surfaces() {
    std::vector<int32_t> rest(world_.view.size + 1);
    run_stage(Stage::begun, Stage::surfaces, [&] {
      world_.find_surfaces();
      Size count = 0;
      const uint8_t* taken = world_.surfaces.is_taken.data();
      for (int32_t row = 0, size = world_.view.size; row < size; ++row) {
        rest[count] = row;
        count += !taken[row];
      }
      rest.resize(count);
    });
    return as_array(std::move(rest));
  }

  py::tuple find_drops(const Doubles& known) {
    const Size count = checked(known, {ANY, 3});
    std::vector<Point> rims, others;
    std::vector<uint8_t> is_gone(count);
    run_stage(Stage::surfaces, Stage::surfaces, [&] {
      DropFinder finder(world_.view, world_.surfaces, world_.map);
      for (Size k = 0; k < count; ++k)
        is_gone[k] = world_.surfaces.ground.is_replaced ||
                     finder.is_ground_at(as_point(Vec::at(known.data() + 3 * k) - world_.origin));
      rims.swap(finder.rims);
      others.swap(finder.others);
    });
    return py::make_tuple(place_array(rims.size(), world_.origin, [&](Size k) { return rims[k]; }),
                          place_array(others.size(), world_.origin, [&](Size k) { return others[k]; }),
                          as_array(std::move(is_gone)));
  }

  py::tuple find_objects(const Indices& rest, const Indices& owners, const Array<int64_t>& numbers,
                         const Mask& are_whole, const ShapeArrays& arrays, const Doubles& velocities, Size returns) {
    const Shapes shapes(arrays);
    const Size count = checked_indices(rest, {ANY}, world_.view.size);
    checked_indices(owners, {shapes.count ? count : ANY}, shapes.count, NONE);
    if (std::adjacent_find(rest.data(), rest.data() + count, std::greater_equal()) != rest.data() + count) {
      throw std::invalid_argument("the rows must ascend");
    }
    checked(numbers, {shapes.count});
    checked(are_whole, {shapes.count});
    checked(velocities, {shapes.count, 3});
    run_stage(stage_ == Stage::objects ? stage_ : Stage::surfaces, Stage::objects, [&] {
      world_.claims.clear();
      for (Size k = 0; k < shapes.count; ++k) {
        Claim& claim = world_.claims.emplace_back(Claim{numbers.data()[k], are_whole.data()[k], shapes[k]});
        claim.shape.center = claim.shape.center - world_.origin;
        claim.velocity = as_point(Vec::at(velocities.data() + 3 * k));
      }
      std::vector<Run> stretches;
      const int32_t *rows = rest.data(), *owner = shapes.count ? owners.data() : nullptr;
      for (Size i = 0; i < count; ++i) {
        if (owner && owner[i] != NONE) {
          world_.claims[owner[i]].rows.push_back(rows[i]);
        } else if (!stretches.empty() && stretches.back().end == rows[i]) {
          ++stretches.back().end;
        } else {
          stretches.push_back({rows[i], rows[i] + 1});
        }
      }
      world_.find_objects(stretches, returns);
    });
    const Association& found = world_.association;
    std::vector<int64_t> numbers_of;
    std::vector<double> changed;
    for (TrackId id = 0; id < world_.tracks.size(); ++id) {
      numbers_of.push_back(world_.tracks[id].is_claimed ? 0 : world_.tracks[id].number);
      changed.push_back(found.new_cells[id] / greater<double>(found.cells[id], 1));
    }
    return py::make_tuple(as_array(std::vector(found.rows)), as_array(std::vector(found.starts)),
                          as_array(std::move(numbers_of)), as_array(std::move(changed)));
  }

  void integrate(const std::vector<std::pair<int64_t, Doubles>>& given) {
    std::vector<Remains> remains;
    for (const auto& [number, places] : given) {
      remains.push_back({number, std::vector<Point>(checked(places, {ANY, 3}))});
      for (size_t k = 0; k < remains.back().places.size(); ++k)
        remains.back().places[k] = as_point(Vec::at(places.data() + 3 * k) - world_.origin);
    }
    run_stage(Stage::objects, Stage::integrated, [&] { world_.integrate(remains); });
  }

  py::array remembered(double age, bool of_surfaces) {
    run_stage(Stage::integrated, Stage::integrated, [&] { remembered_ = world_.remembered(age, of_surfaces); });
    return place_array(remembered_.size(), world_.origin,
                       [&](Size k) { return world_.map.voxels[remembered_[k]].center; });
  }

  void renew(const Mask& chosen, double age) {
    checked(chosen, {Size(remembered_.size())});
    if (!(age > 0)) throw std::invalid_argument("the age must be positive");
    run_stage(Stage::integrated, Stage::integrated, [&] {
      for (size_t k = 0; k < remembered_.size(); ++k) {
        double& seconds = world_.map.voxels[remembered_[k]].seconds;
        if (chosen.data()[k]) seconds = greater(seconds, world_.view.clock - age);
      }
    });
  }

  void postpone(double seconds) {
    if (!(seconds >= 0)) throw std::invalid_argument("the seconds must not be negative");
    run_stage(Stage::integrated, Stage::integrated, [&] { world_.postpone(seconds); });
  }

  void erase(const Mask& chosen) {
    checked(chosen, {Size(remembered_.size())});
    run_stage(Stage::integrated, Stage::integrated, [&] {
      for (size_t k = 0; k < remembered_.size(); ++k) {
        if (chosen.data()[k]) world_.map.erase(remembered_[k]);
      }
      world_.map.sweep();
      remembered_.clear();
    });
  }

  py::tuple cover() {
    Published out;
    run_stage(Stage::integrated, Stage::idle, [&] {
      world_.cover();
      out = publish(world_);
      remembered_.clear();
    });
    const Size count = out.objects.size();
    Array<int64_t> numbers(count);
    Doubles motions({count, Size(5)}), sigmas(count);
    Indices returns({count, Size(2)}), revisions(count);
    for (Size k = 0; k < count; ++k) {
      const TrackId id = out.objects[k];
      const Track& track = world_.tracks[id];
      numbers.mutable_data()[k] = track.number;
      revisions.mutable_data()[k] = track.revision;
      sigmas.mutable_data()[k] = track.sigma;
      const bool is_sure = !track.is_doubtful();
      (track.has_velocity ? as_vec(is_sure ? track.velocity : Point{}) : Vec{NAN, NAN, NAN})
          .store(motions.mutable_data() + 5 * k);
      motions.mutable_data()[5 * k + 3] = is_sure * track.error;
      motions.mutable_data()[5 * k + 4] = is_sure * track.acceleration;
      const int32_t size = world_.association.count(id), start = size ? world_.association.starts[id] : 0;
      returns.mutable_data()[2 * k] = start;
      returns.mutable_data()[2 * k + 1] = start + size;
    }
    const py::tuple boxes = shape_arrays(count, [&](Size k) {
      Shape box = world_.tracks[out.objects[k]].box;
      box.center = box.center + world_.origin;
      return box;
    });
    return py::make_tuple(numbers, revisions, boxes, sigmas, motions, returns, shape_arrays(out.bounds),
                          as_array(std::move(out.starts)), shape_arrays(out.slabs), as_array(std::move(out.is_ground)),
                          out.coarse_count, out.nearest_coarse);
  }

  py::array track_numbers() {
    std::vector<int64_t> numbers;
    world_.tracks.each([&](TrackId, const Track& track) { numbers.push_back(track.number); });
    return as_array(std::move(numbers));
  }

  py::bytes saved() {
    Archive archive;
    archive(world_);
    return archive.bytes();
  }

  void load(const std::string& bytes) {
    Archive archive(bytes);
    World loaded;
    archive(loaded);
    world_ = std::move(loaded);
    stage_ = Stage::idle;
  }

 private:
  enum class Stage { idle, begun, surfaces, objects, integrated };
  World world_;
  Stage stage_ = Stage::idle;
  std::vector<int32_t> remembered_;
  struct {
    std::vector<SensorArrays> sensors;
    std::vector<PastArrays> recent;
    std::vector<SightArrays> keyframes;
  } arrays_;  // that the view's images point into

  template <class Work>
  void run_stage(Stage from, Stage to, const Work& work) {
    if (stage_ != from) throw std::logic_error("the stages of a frame are out of order");
    const py::gil_scoped_release released;
    work();
    stage_ = to;
  }

  Images local(const std::vector<SightArrays>& arrays) const {
    Images images = images_of(arrays);
    for (RangeImage& image : images) image.measure_from(world_.origin);
    return images;
  }

  Sensor sensor_of(const SensorArrays& arrays, Size returns) const {
    const auto& [sight, owners, reaches, density, spacing, noise] = arrays;
    const RangeImage image = local({sight})[0];
    checked_indices(owners, {image.height, image.width}, returns, -2);
    checked(reaches, {2, image.height});
    checked(noise, {2, ANY});
    const Size steps = noise.shape(1);
    if (!steps) throw std::invalid_argument("the table of noise is empty");
    const double* table = noise.data();
    return {image,
            owners.data(),
            reaches.data(),
            density,
            spacing,
            {table, table + steps},
            {table + steps, table + 2 * steps}};
  }
};

}  // namespace

PYBIND11_MODULE(MODULE_NAME, module) {
  py::class_<Core>(module, "Core", py::module_local())
      .def(py::init<>())
      .def("begin", &Core::begin)
      .def("find_surfaces", &Core::find_surfaces)
      .def("find_drops", &Core::find_drops)
      .def("find_objects", &Core::find_objects)
      .def("integrate", &Core::integrate, py::arg("remains") = py::list())
      .def("remembered", &Core::remembered)
      .def("renew", &Core::renew)
      .def("postpone", &Core::postpone)
      .def("erase", &Core::erase)
      .def("cover", &Core::cover)
      .def("track_numbers", &Core::track_numbers)

      .def("saved", &Core::saved)
      .def("load", &Core::load);
}
