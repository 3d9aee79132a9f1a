"""What the world keeps from frame to frame, and what it lets go, through the public API. z is up."""

import math
import pickle
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.transform import Rotation
from worlds import FLOOR, blocked, bounds_of, box, camera, lidar, owner, person, post, walls

from ellipsoid_fitter_ros import Ellipsoid, RigidTransform, Status, View, _core, clearance
from ellipsoid_fitter_ros.geometry.shapes import Slabs
from ellipsoid_fitter_ros.world import world as world_module

ENDLESS = {"tracking.memory": math.inf}
CAMERA, LIDAR = camera(200), lidar(32, 600)
ABOVE, AWAY = CAMERA.at((-0.55, 0, 0.65), (0, 0, 0.05)), CAMERA.at((-0.55, 0, 0.65), (-1.1, 0, 0.05))
LEVEL = LIDAR.at((0, 0, 0.9), (1, 0, 0.9))
CARTON, CAN = box((-0.05, 0.1, 0), (0.05, 0.22, 0.1)), post(0, -0.15, 0.035, 0.12)
BALL = Ellipsoid((0.18, 0, 0.05), (0.05, 0.05, 0.05))
TABLE = [FLOOR, CARTON, CAN, BALL]
HALL = [FLOOR, *walls(9, 6, 4, 0.2), box((3, 1, 0), (4, 2, 1.2)), post(-3, -2, 0.2, 1.5), *person(2, -3)]
STILL = {"table": (ABOVE, TABLE), "hall": (LEVEL, HALL)}


@pytest.fixture(params=["chosen", "portable"])
def either_core(request, monkeypatch):
    """The build that suits this processor, and the one that suits all."""
    if request.param == "portable":
        monkeypatch.setattr(world_module, "Core", _core.Core)


class Film:
    """One pipeline, at ten frames a second."""

    def __init__(self, sensor=ABOVE, settings=ENDLESS, seed=0, origin=(0, 0, 0)):
        self.pipeline, self.rng = sensor.pipeline(settings), np.random.default_rng(seed)
        self.world2map, self.stamp_ns = RigidTransform(np.eye(3), origin), 0

    def look(self, solids, *sensors, after=0.1, shaky=False):
        """Each return is in a shape or counted. `returns` are then those of the `solids`, one array for each."""
        scans = [sensor.scan(solids, self.rng) for sensor in sensors]
        views = [
            View(sensor.pose.inverse().apply(points), (0, 0, 0), self.world2map @ self._believed(sensor.pose, shaky))
            for sensor, (points, _) in zip(sensors, scans, strict=True)
        ]
        self.stamp_ns += round(after * 1e9)
        frame = self.pipeline.process_views(views, self.stamp_ns)
        assert frame.status in (Status.OK, Status.EMPTY), frame.detail
        assert (~blocked(frame, frame.points)).sum() <= frame.unassigned_count <= 0.01 * len(frame.points)
        points, labels = map(np.concatenate, zip(*scans, strict=True))
        self.returns = [self.world2map.apply(points[labels == k]) for k in range(len(solids))]
        return frame

    def set(self, settings):
        self.pipeline.config = self.pipeline.config.updated(settings)

    def _believed(self, pose, shaky):
        if not shaky:
            return pose
        turn, shift = self.rng.normal(size=(2, 3))
        turn = Rotation.from_rotvec(math.radians(0.5) * turn / np.linalg.norm(turn)).as_matrix()
        return RigidTransform(turn @ pose.rotation, pose.translation + 0.005 * shift / np.linalg.norm(shift))


def bits_of(*shapes):
    return {row.tobytes() for each in shapes for row in each.table}


def shapes_of(frame):
    return bits_of(bounds_of(frame), Slabs.of(frame.planes))


def share_made_anew(frames):
    pairs = list(pairwise(map(shapes_of, frames)))
    return sum(len(new - old) for old, new in pairs) / sum(len(new) for _, new in pairs)


def raised(points, height=0.03):
    """What lies lower may belong to the floor."""
    return points[points[:, 2] > height]


def round_the_table(count):
    return [CAMERA.at((-0.55 * math.cos(a), 0.55 * math.sin(a), 0.65), (0, 0, 0.05)) for a in np.linspace(0, 5, count)]


def row_of_cartons(count):
    """And the views of a camera that passes them, and sees about three at a time."""
    cartons = [box((0, 0.25 * k, 0), (0.06, 0.25 * k + 0.08, 0.06 + 0.02 * (k % 3))) for k in range(count)]
    return [*cartons, FLOOR], [CAMERA.at((-0.4, y, 0.5), (0, y, 0.05)) for y in np.arange(0, 0.25 * count, 0.125)]


@pytest.mark.parametrize("scene", STILL)
def test_the_same_cloud_again_leaves_every_shape_bit_for_bit(either_core, scene):
    sensor, solids = STILL[scene]
    points, pipeline = sensor.scan(solids, np.random.default_rng(0))[0], sensor.pipeline(ENDLESS)
    frames = [pipeline.process(points, k * 10**8, sensor.pose.translation) for k in range(20)]
    assert share_made_anew(frames[8:]) == 0


def test_what_is_out_of_view_stays_bit_for_bit(either_core):
    film = Film()
    for _ in range(3):
        film.look(TABLE, ABOVE)
    frames = [film.look(TABLE, AWAY) for _ in range(12)]
    first, last = ({each.id: bits_of(each.bounds) for each in frame.objects} for frame in (frames[2], frames[-1]))
    assert len(first) == 3
    assert last == first


def test_a_change_leaves_the_shapes_of_the_other_things_alone():
    film = Film()
    before = [film.look(TABLE, ABOVE) for _ in range(10)][-1]
    after = film.look([FLOOR, CARTON, BALL, box((-0.2, -0.1, 0), (-0.15, -0.05, 0.05))], ABOVE)
    for points in film.returns[1:3]:
        old, new = (owner(frame, raised(points)) for frame in (before, after))
        assert (new.id, bits_of(new.bounds)) == (old.id, bits_of(old.bounds))


@cache
def watched(scene, shaky):
    """Four seconds of a still scene. A shaky pose is off by 5 mm and half a degree, in another way each time."""
    sensor, solids = STILL[scene]
    film = Film(sensor)
    return [film.look(solids, sensor, shaky=shaky) for _ in range(40)]


@pytest.mark.parametrize("scene", STILL)
@pytest.mark.parametrize("shaky", [False, True], ids=["noise", "poor poses"])
def test_noise_and_poor_poses_move_nothing(scene, shaky):
    velocities = [
        each.velocity for frame in watched(scene, shaky) for each in frame.objects if each.velocity is not None
    ]
    assert velocities
    assert not np.any(velocities)


@pytest.mark.parametrize("scene", STILL)
@pytest.mark.parametrize(("shaky", "most"), [(False, 0.03), (True, 0.2)], ids=["noise", "poor poses"])
def test_noise_and_poor_poses_remake_little(scene, shaky, most):
    assert share_made_anew(watched(scene, shaky)[20:]) < most


@pytest.mark.parametrize("scene", STILL)
def test_poor_poses_do_not_break_things_into_crumbs(scene):
    """Between sparse rings the floor is cut into thin slabs at first, but that does not go on."""
    counts = [len(shapes_of(frame)) for frame in watched(scene, True)]
    assert np.mean(counts[30:]) < 1.1 * np.mean(counts[5:15])
    assert len(bounds_of(watched(scene, True)[-1])) < 2 * len(bounds_of(watched(scene, False)[-1]))


@pytest.mark.parametrize("shaky", [False, True])
def test_ids_last_while_the_camera_goes_round_and_looks_away(either_core, shaky):
    film, ids = Film(), set()
    for sensor in [*round_the_table(20), *5 * [AWAY], ABOVE, ABOVE]:
        frame = film.look(TABLE, sensor, shaky=shaky)
        if sensor is not AWAY:
            ids.add(tuple(owner(frame, raised(points)).id for points in film.returns[1:]))
    assert len(ids) == 1
    assert len(set(*ids)) == 3


@pytest.mark.parametrize("gone", [CARTON, CAN, BALL], ids=["carton", "can", "ball"])
def test_what_has_left_is_cleared_by_the_first_rays_that_pass(either_core, gone):
    film = Film()
    for sensor in round_the_table(8):
        film.look([gone, FLOOR], sensor)
    places = raised(film.returns[0])
    assert blocked(film.look([FLOOR], AWAY, after=60), places).all()
    assert not blocked(film.look([FLOOR], ABOVE), places).any()


def test_only_the_part_that_has_left_is_cleared():
    film, base = Film(), box((0, -0.15, 0), (0.08, 0.15, 0.06))
    for _ in range(3):
        before = film.look([FLOOR, base, box((0, 0.05, 0.06), (0.08, 0.15, 0.2))], ABOVE)
    top, after = raised(film.returns[2], 0.11), film.look([FLOOR, base], ABOVE)
    assert not blocked(after, top).any()
    assert [each.id for each in after.objects] == [each.id for each in before.objects]


def test_a_walker_leaves_no_trail(either_core):
    film, trail = Film(LEVEL), []
    for y in np.arange(-2, 2, 0.15):
        frame = film.look([*person(4, y), *HALL[:5]], LEVEL)
        trail.append(raised(np.vstack(film.returns[:4]), 0.3))
    assert not blocked(frame, np.vstack(trail[:-6])).any()


@pytest.mark.parametrize(
    ("name", "most"), [("scene.max_objects", 1), ("scene.max_objects", 4), ("bounds.max_count", 6)]
)
def test_nothing_is_forgotten_at_a_cap(either_core, name, most):
    film, (solids, sensors), seen = Film(settings={**ENDLESS, name: most}), row_of_cartons(10), []
    for sensor in sensors:
        frame = film.look(solids, sensor)
        seen += film.returns
        assert (len(frame.objects) if name == "scene.max_objects" else len(shapes_of(frame))) <= most
    assert blocked(frame, np.vstack(seen)).mean() > 0.999
    assert blocked(frame, raised(np.vstack(seen))).all()


@pytest.mark.parametrize(("name", "most"), [("scene.max_objects", 4), ("bounds.max_count", 6)])
def test_the_detail_names_a_cap_for_as_long_as_it_is_reached(name, most):
    film, (solids, sensors) = Film(settings={**ENDLESS, name: most}), row_of_cartons(10)
    frame = [film.look(solids, sensor) for sensor in sensors][-1]
    assert frame.status is Status.OK
    assert f"{name} ({most}) is reached" in frame.detail
    film.set({name: 500})
    frame = [film.look(solids, sensor) for sensor in sensors[::-1]][-1]
    assert frame.detail == ""
    assert not blocked(frame, [(0.03, 0.25 * k + 0.165, 0.06) for k in range(9)]).any()


@pytest.mark.parametrize("most", [2, 3, 4])
def test_the_cap_on_shapes_holds_with_ellipsoids_also_when_it_is_lowered(most):
    solids = [*TABLE, *(Ellipsoid((-0.15, y, 0.05), (0.05, 0.05, 0.05)) for y in (-0.15, 0.15))]
    for first in most, 500:
        film = Film(settings={**ENDLESS, "bounds.max_count": first})
        assert len(shapes_of(film.look(solids, ABOVE))) <= first
        film.set({"bounds.max_count": most})
        assert max(len(shapes_of(film.look(solids, ABOVE))) for _ in range(3)) <= most


def test_things_that_shared_an_id_at_the_cap_have_their_own_when_it_is_raised():
    film, (solids, sensors) = Film(settings={**ENDLESS, "scene.max_objects": 2}), row_of_cartons(6)
    for sensor in sensors:
        film.look(solids, sensor)
    film.set({"scene.max_objects": 64})
    frame = film.look(solids, sensors[-1])
    assert len({owner(frame, np.array([solid.center])).id for solid in solids[:-1]}) == 6


def test_the_radius_drops_only_what_is_remembered_beyond_it():
    film, (solids, sensors) = Film(settings={**ENDLESS, "tracking.radius": 1.5}), row_of_cartons(12)
    frame = [film.look(solids, sensor) for sensor in sensors][-1]
    for places in np.array([solid.center for solid in solids[:-1]]), np.linspace((-0.1, 0, 0), (-0.1, 2.8, 0), 29):
        ranges = np.linalg.norm(places - sensors[-1].pose.translation, axis=1)
        assert blocked(frame, places[ranges < 1.35]).all()
        assert not blocked(frame, places[ranges > 1.75]).any()


def test_what_is_seen_beyond_the_radius_is_enclosed_and_keeps_its_id():
    film = Film(settings={**ENDLESS, "tracking.radius": 0.1})
    assert [sorted(each.id for each in film.look(TABLE, ABOVE).objects) for _ in range(4)] == 4 * [[1, 2, 3]]
    assert film.look(TABLE, AWAY).status is Status.EMPTY


@pytest.mark.parametrize(("seen_for", "frames_seen"), [(0.0, 0), (0.35, 3), (math.inf, 60)])
def test_a_place_that_was_seen_free_counts_as_seen_for_so_long(seen_for, frames_seen):
    film, places = Film(settings={**ENDLESS, "tracking.seen_for": seen_for}), [(-0.1, 0, 0.2), (0, 0.16, 0.03)]
    assert clearance(film.look(TABLE, ABOVE), places, radii=0.02).seen.tolist() == [True, False]
    seen = [
        clearance(film.look(TABLE, AWAY), places, radii=0.02).seen.tolist() for _ in range(60 if frames_seen > 9 else 6)
    ]
    assert seen == [[k < frames_seen, False] for k in range(len(seen))]


@pytest.mark.parametrize(("memory", "stays"), [(math.inf, True), (3600.0, False)])
def test_an_endless_memory_outlasts_a_year(memory, stays):
    film = Film(settings={"tracking.memory": memory})
    first = [film.look(TABLE, ABOVE) for _ in range(2)][-1]
    later = [film.look(TABLE, AWAY, after=after) for after in (0.1, 365 * 86400, 0.1)][-1]
    assert blocked(later, first.points).mean() == pytest.approx(float(stays), abs=1e-3)
    assert {each.id for each in later.objects} == ({each.id for each in first.objects} if stays else set())


def test_after_a_reset_a_pipeline_is_like_a_new_one_but_gives_no_id_again():
    film, fresh = Film(settings={**ENDLESS, "tracking.seen_for": 9.0}), Film()
    former = {each.id for sensor in round_the_table(4) for each in film.look(TABLE, sensor).objects}
    film.pipeline.reset()
    film.rng = np.random.default_rng(0)
    for sensor in AWAY, ABOVE, ABOVE:
        frame = film.look(TABLE, sensor)
        assert shapes_of(frame) == shapes_of(fresh.look(TABLE, sensor))
        assert clearance(frame, [(-0.1, 0, 0.2)]).seen[0] == (sensor is ABOVE)
    assert min(each.id for each in frame.objects) > max(former)


def test_fused_sensors_share_the_world(either_core):
    film, behind = Film(), CAMERA.at((0.55, 0, 0.65), (0, 0, 0.05))
    ids = []
    for sensors in (ABOVE,), (ABOVE, behind), (behind,), (behind, ABOVE), (AWAY, behind):
        frame = film.look(TABLE, *sensors)
        ids.append([owner(frame, raised(points)).id for points in film.returns[1:]])
        assert len(frame.objects) == 3
    assert ids == 5 * ids[:1]


def test_one_sensor_clears_what_another_saw():
    film, behind = Film(), CAMERA.at((0.55, 0, 0.65), (0, 0, 0.05))
    for _ in range(2):
        film.look(TABLE, ABOVE, AWAY)
    places = raised(film.returns[2])
    assert not blocked(film.look([FLOOR, CARTON, BALL], AWAY, behind), places).any()


@pytest.mark.parametrize(
    "settings", [ENDLESS, {"bounds.max_count": 8}, {"tracking.memory": 0.0}, {"scene.enabled": False}]
)
def test_a_pickled_pipeline_goes_on_identically(settings):
    film, copies = Film(settings=settings), []
    for index, sensor in enumerate(round_the_table(12)):
        if index % 4 == 2:
            copies.append(pickle.loads(pickle.dumps(film.pipeline)))
        solids = [FLOOR, CARTON, BALL, post(-0.15 + 0.03 * index, -0.15, 0.035, 0.12)]
        arguments = sensor.scan(solids, film.rng)[0], index * 10**8, sensor.pose.translation
        frame = film.pipeline.process(*arguments)
        for copy in copies:
            again = copy.process(*arguments)
            assert (shapes_of(again), again.detail) == (shapes_of(frame), frame.detail)
            for ours, theirs in zip(frame.objects, again.objects, strict=True):
                assert ours.id == theirs.id
                assert_array_equal(ours.velocity, theirs.velocity)


@pytest.mark.parametrize("origin", [(0, 0, 0), (5e5, 5e6, 100)], ids=["near", "UTM"])
@pytest.mark.parametrize("scene", ["table", "hall"])
def test_all_earlier_returns_stay_enclosed_and_the_way_stays_free(either_core, scene, origin):
    drive = [LIDAR.at((x, 0, 0.9), (9, x, 0.9)) for x in np.arange(-4, 4, 0.7)]
    solids, sensors, height = (TABLE, round_the_table(12), 0.07) if scene == "table" else (HALL, drive, 0.5)
    film, seen = Film(sensors[0], origin=origin), []
    for sensor in sensors:
        frame = film.look(solids, sensor)
        seen += film.returns
    assert blocked(frame, np.vstack(seen)).mean() > 0.999
    way = np.linspace((-0.3, 0, height), (0.05, 0, height), 20) * (1 if scene == "table" else (20, 1, 1))
    assert not blocked(frame, way + origin).any()
    assert not any(each.velocity is not None and each.velocity.any() for each in frame.objects)


def test_far_from_the_origin_shapes_last_as_they_do_near_it():
    film = Film(origin=(5e5, 5e6, 100))
    frames = [film.look(TABLE, ABOVE) for _ in range(20)]
    assert {tuple(sorted(each.id for each in frame.objects)) for frame in frames} == {(1, 2, 3)}
    assert share_made_anew(frames[10:]) < 0.03


def test_a_way_too_long_for_single_precision_loses_nothing():
    film, seen, ids = Film(), [], []
    for x in 0, 500, 1000, 1500, 0:
        film.world2map = RigidTransform(np.eye(3), (x, 0, 0))
        for _ in range(2):
            frame = film.look(TABLE, ABOVE, after=100)
        ids.append([owner(frame, raised(points)).id for points in film.returns[1:]])
        seen += film.returns
        assert blocked(frame, np.vstack(seen)).mean() > 0.999
    assert (ids[-1], len(np.unique(ids))) == (ids[0], 12)
    assert not blocked(film.look([FLOOR], ABOVE), raised(np.vstack(seen[:4]))).any()


@pytest.mark.parametrize(
    "settings",
    [
        {"scene.cluster_gap": 0.025},
        {"scene.cluster_gap": 0.005},
        {"scene.min_plane_area": 0.4},
        {"scene.max_planes": 0},
        {"scene.near_range": 0.3},
        {"scene.up": [1.0, 0.0, 0.0]},
        {"bounds.detail": 0.01},
        {"bounds.detail": 0.06},
        {"bounds.max_count": 3},
        {"voxel.leaf_size": 0.01},
    ],
    ids=str,
)
def test_a_new_setting_loses_nothing_and_what_was_seen_before_can_still_be_cleared(settings):
    film = Film()
    before = [film.look(TABLE, ABOVE) for _ in range(3)][-1]
    film.set(settings)
    for sensor in AWAY, AWAY, ABOVE, AWAY:
        assert blocked(film.look(TABLE, sensor), before.points).mean() > 0.999
    frame = [film.look([FLOOR], ABOVE) for _ in range(2)][-1]
    if "bounds.max_count" not in settings:
        assert not blocked(frame, raised(before.points, 0.08)).any()


def test_a_new_margin_holds_at_once_for_what_is_only_remembered():
    film = Film()
    points = raised([film.look(TABLE, ABOVE) for _ in range(2)][-1].points)
    plain = [film.look(TABLE, AWAY) for _ in range(3)][-1]
    film.set({"bounds.margin": 0.04})
    assert blocked(film.look(TABLE, AWAY), np.add(points, (0, 0, 0.0399))).all()
    film.set({"bounds.margin": 0.0})
    assert bits_of(bounds_of(film.look(TABLE, AWAY))) == bits_of(bounds_of(plain))


@pytest.mark.parametrize(
    "settings", [{"tracking.memory": 0.0}, {"tracking.memory": 0.2}, {"tracking.radius": 0.3}], ids=str
)
def test_a_shorter_memory_or_radius_holds_at_once(settings):
    film = Film()
    frame = [film.look(TABLE, sensor) for sensor in (ABOVE, ABOVE, AWAY, AWAY, AWAY)][-1]
    assert len(frame.objects) == 3
    film.set(settings)
    assert film.look(TABLE, AWAY).status is Status.EMPTY


@pytest.mark.parametrize("fault", ["no viewpoint", "spray"])
def test_a_cloud_that_gives_no_range_image_erases_nothing(fault):
    rng, pipeline, eye = np.random.default_rng(0), ABOVE.pipeline(ENDLESS), ABOVE.pose.translation
    for k in range(2):
        pipeline.process(ABOVE.scan(TABLE, rng)[0], k * 10**8, eye)
    points = AWAY.scan(TABLE, rng)[0]
    sprayed = np.vstack([points, eye + (points - eye) * rng.uniform(0.3, 0.9, (len(points), 1))])
    bad = pipeline.process(sprayed, 2 * 10**8, eye) if fault == "spray" else pipeline.process(points, 2 * 10**8)
    assert not bad.sights
    for frame in bad, pipeline.process(points, 3 * 10**8, eye):
        assert blocked(frame, np.array([(0, 0.16, 0.095), BALL.center, (0.1, -0.1, 0)])).all()


def test_an_ellipsoid_out_of_view_outlasts_a_new_prior_and_obeys_it_once_it_is_seen():
    film, egg = Film(), Ellipsoid((0.18, 0, 0.04), (0.06, 0.045, 0.04))
    for _ in range(2):
        (before,) = film.look([FLOOR, egg], ABOVE).objects
    film.set({"fit.max_semi_axis": 0.03})
    (remembered,) = film.look([FLOOR, egg], AWAY).objects
    assert (remembered.id, remembered.fit.is_ellipsoid) == (before.id, True)
    assert not any(each.fit.is_ellipsoid for each in film.look([FLOOR, egg], ABOVE).objects)


def test_a_detail_far_below_the_spacing_of_the_rays_keeps_to_the_cap():
    film = Film(LEVEL, {**ENDLESS, "bounds.detail": 1e-4, "bounds.max_count": 300})
    assert max(len(shapes_of(film.look(HALL, LEVEL))) for _ in range(3)) <= 300


def test_an_ellipsoid_that_leaves_the_view_keeps_its_one_bound():
    film, egg = Film(), Ellipsoid((0.18, 0, 0.035), (0.04, 0.07, 0.035))
    for y in np.arange(0, 0.8, 0.02):
        frame = film.look([FLOOR, egg], CAMERA.at((-0.3, y, 0.5), (0.18, y, 0.05)))
    assert not len(film.returns[1])
    assert [len(each.bounds) for each in frame.objects] == [1]


def test_a_thin_bar_stays_when_it_slips_between_the_rings():
    film, bar = Film(LEVEL), box((10, -3, 1.05), (10.08, 3, 1.13))
    counts, frames = [], []
    for x in np.arange(0, 7, 0.3):
        frames.append(film.look([bar, FLOOR], LIDAR.at((x, 0, 2), (x + 1, 0, 2))))
        counts.append(len(film.returns[0]))
    first = np.flatnonzero(counts)[0]
    assert 0 in counts[first:]
    assert all(clearance(frame, [(10, 0, 1.09)], radii=0.1).distances[0] < 0 for frame in frames[first:])


def test_a_car_that_comes_on_fast_has_one_id_and_a_velocity_from_its_second_frame():
    film, sensor = Film(LEVEL), lidar(64, 1000).at((0, 0, 1.7), (1, 0, 1.7))
    found = []
    for x in np.arange(12, 6, -1.2):
        frame = film.look([box((x, 1.5, 0.2), (x + 4, 3.3, 1.5)), FLOOR, *walls(20, 9, 6, 0.2)], sensor)
        found.append(owner(frame, film.returns[0]))
    assert len({each.id for each in found}) == 1
    assert [each.velocity[0] for each in found[1:]] == pytest.approx(4 * [-12], abs=1.5)
