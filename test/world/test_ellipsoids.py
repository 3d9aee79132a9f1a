"""The world's ellipsoids, fed with ray-cast scenes whose floor is already set aside. z is up."""

import math
import pickle
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Config, Ellipsoid, RigidTransform, Slab
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.sight import sights_of
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.fitting.prior import Prior
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Slabs
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere
from ellipsoid_fitter_ros.tools.raycast import camera_rays, cast
from ellipsoid_fitter_ros.world.ellipsoids import KnownEllipsoids
from ellipsoid_fitter_ros.world.memory import Memory

RAYS = camera_rays(200, 150, math.radians(50))
FLOOR = Slab(np.array([0, 0, -0.05]), np.array([5, 5, 0.05]), np.eye(3))
EYE = np.array([-0.45, 0.0, 0.5])
EGG = (0.05, 0.036, 0.03)


def fruit(x=0.0, y=0.0, semi_axes=EGG, turn=(0.3, 0.2, 0.7), z=0.06):
    return Ellipsoid((x, y, z), semi_axes, Rotation.from_rotvec(turn).as_matrix())


def box(center, half_extents):
    return Slab(np.array(center, float), np.array(half_extents, float), np.eye(3))


def pose(eye, target=(0, 0, 0)):
    ahead = np.subtract(target, eye) / math.dist(target, eye)
    right = np.cross(ahead, (0, 0, 1)) / math.hypot(*ahead[:2])
    return RigidTransform(np.c_[right, np.cross(ahead, right), ahead], eye)


def seen_from(solid, camera2world):
    world2camera = camera2world.inverse()
    sizes = solid.half_extents if isinstance(solid, Slab) else solid.semi_axes
    return type(solid)(world2camera.apply(solid.center), sizes, world2camera.rotation @ solid.rotation)


def memory_at(seconds, remembers, heap, config):
    region = Region(Cloud(heap.points, None), len(heap.points), tuple(heap.sights))
    return Memory(seconds, 0.0, remembers, region, Slabs.of([]), config)


class Stream:
    """Each solid is a cluster, which has changed if it is another object than in the frame before."""

    def __init__(self, seed=0, settings=None, remembers=True, noise=0.001, rate=30, floor=True):
        self.known, self.rng, self.frames = KnownEllipsoids(), np.random.default_rng(seed), 0
        self.config = Config.load("tabletop", {"tracking.memory": math.inf, **(settings or {})})
        self.remembers, self.noise, self.rate, self.floor = remembers, noise, rate, [FLOOR] * floor
        self.solids, self.tracks = [], 0

    def look(self, solids, *poses, shaky=False, ripple=0.0, most=64):
        """The items after one frame. It checks that each bound holds the returns that its item claims."""
        scans = [self._scan(solids, each, shaky, ripple) for each in poses or [pose(EYE)]]
        points, viewpoints, labels = (np.concatenate(parts) for parts in zip(*scans, strict=True))
        sights = list(sights_of(points, viewpoints, 0.005, 0.03))
        own = labels < len(solids)
        heap = Heap.of(Cloud(points[own], viewpoints[own]), Prior.set_in(self.config.fit), sights)
        self.known.follow(
            heap, memory_at(self.frames * 10**9 // self.rate / 1e9, self.remembers, heap, self.config), self.config
        )
        owners = self.known.claim(heap.points)
        clusters = Pieces.of([heap.points[(owners < 0) & (labels[own] == k)] for k in range(len(solids))])
        changed = np.array([0.02 if any(s is former for former in self.solids) else 1.0 for s in solids])
        if self.known.search(heap, clusters, 1 + np.arange(len(solids)), changed, most, self.config):
            owners = self.known.claim(heap.points)
        for row, item in enumerate(self.known.items):
            assert item.bound.contains(heap.points[owners == row]).all()
            if not item.track:
                item.track = self.tracks = self.tracks + 1
        self.frames, self.solids, self.claimed = self.frames + 1, solids, owners >= 0
        return self.known.items

    def _scan(self, solids, camera2world, shaky, ripple):
        ranges, labels = cast(RAYS, [seen_from(solid, camera2world) for solid in solids + self.floor])
        waves = np.sin(RAYS @ self.rng.normal(0, 50, (3, 8)) + self.rng.uniform(0, 7, 8)).sum(axis=1) / 2
        hit = ranges < 3
        points = RAYS[hit] * self.rng.normal((ranges + ripple * waves)[hit], self.noise)[:, None]
        if shaky:  # by 5 mm and half a degree
            turn = Rotation.from_rotvec(self.rng.normal(0, math.radians(0.5) / 3**0.5, 3)).as_matrix()
            camera2world = camera2world @ RigidTransform(turn, self.rng.normal(0, 0.005 / 3**0.5, 3))
        return camera2world.apply(points), np.tile(camera2world.translation, (len(points), 1)), labels[hit]


def nearest(items, solid):
    return min(items, key=lambda item: math.dist(item.fit.ellipsoid.center, solid.center))


def shape_error(item, truth):
    return abs(item.fit.ellipsoid.matrix - truth.matrix).max() / truth.semi_axes.mean()


def holds_all_of(item, truth):
    return item.bound.contains(truth.center + fibonacci_sphere(300) @ truth.matrix).all()


AWAY = pose(EYE, (-1.0, 0, 0))
SCREEN = box((-0.2, 0, 0.25), (0.005, 0.09, 0.1))


@pytest.mark.parametrize("seed", range(3))
def test_a_first_frame_finds_every_ellipsoid_and_claims_its_returns(seed, instruction_set):
    truths, stream = [fruit(x, y, turn=(x, seed, y)) for x in (-0.08, 0.08) for y in (-0.12, 0.12)], Stream(seed)
    items = stream.look([*truths, box((0, 0, 0.03), (0.03, 0.03, 0.03))])
    assert len(items) == 4
    for truth in truths:
        item = nearest(items, truth)
        assert (item.fit.is_ellipsoid, item.velocity) == (True, None)
        assert holds_all_of(item, truth)
        assert item.bound.volume < 2.5 * truth.volume
    stream.look(truths)
    assert stream.claimed.mean() > 0.999


def test_no_more_than_the_most_are_found():
    assert len(Stream().look([fruit(y=y) for y in (-0.15, 0, 0.15)], most=2)) == 2


@pytest.mark.parametrize("noise", [0.0, 0.001])
def test_a_still_one_keeps_its_fit_and_has_no_velocity(noise):
    stream, scene = Stream(noise=noise), [fruit()]
    fits, bounds = zip(*((item.fit, item.bound) for _ in range(20) for item in stream.look(scene)), strict=True)
    assert len(fits) == 20
    assert len(set(fits)) == 1
    assert len(set(bounds)) <= 2
    assert stream.known.items[0].velocity.tolist() == [0, 0, 0]


@pytest.mark.parametrize("seed", range(3))
def test_errors_of_pose_give_no_velocity_and_seldom_a_new_bound(seed):
    stream, scene, bounds = Stream(seed), [fruit()], []
    for _ in range(60):
        (item,) = stream.look(scene, shaky=True)
        assert item.track == 1
        assert item.velocity is None or not item.velocity.any()
        assert stream.claimed.mean() > 0.99
        bounds.append(item.bound)
    assert len(set(bounds[15:])) <= 4


@pytest.mark.parametrize(
    ("speed", "tolerance", "shaky"), [(0.05, 0.005, False), (0.5, 0.005, False), (0.3, 0.04, True)]
)
def test_touching_fruit_on_a_belt_keep_their_tracks_and_show_its_speed(speed, tolerance, shaky):
    stream, tracks = Stream(), set()
    for frame in range(14):
        truths = [fruit(0, y + speed * frame / 30, (0.04, 0.035, 0.032), (0, 0, 0)) for y in (-0.18, -0.11, -0.04)]
        items = stream.look(truths, shaky=shaky)
        tracks.add(tuple(nearest(items, truth).track for truth in truths))
    assert [sorted(each) for each in tracks] == [[1, 2, 3]]
    assert_allclose([item.velocity for item in items], 3 * [(0, speed, 0)], atol=tolerance)


@pytest.mark.parametrize(("remembers", "floor"), [(True, True), (False, True), (True, False)])
def test_a_thrown_ball_stays_one_item(remembers, floor):
    stream = Stream(remembers=remembers, floor=floor)
    for time in np.arange(5) / 30:
        ball = fruit(0, 3.5 * time - 0.23, (0.035, 0.035, 0.035), z=0.06 + 0.7 * time - 4.9 * time**2)
        (item,) = stream.look([ball], pose((-0.6, 0, 0.6)))
        assert item.track == 1
        assert not time or math.dist(item.velocity, (0, 3.5, 0.7 - 9.8 * time)) < 0.4
    assert item.acceleration > 2


def test_stamps_that_stand_still_give_no_velocity():
    stream = Stream(rate=10**12, remembers=False)
    assert [(item.track, item.velocity) for y in (0, 0.01, 0.02) for item in stream.look([fruit(y=y)])] == 3 * [
        (1, None)
    ]


@pytest.mark.parametrize("step", [0.02, 0.15])
def test_one_that_tumbles_is_turned_and_its_axes_keep_their_names(step):
    stream, rotations = Stream(), []
    for frame in range(25):
        truth = fruit(turn=np.multiply((0.4, 0.3, 0.87), step * frame))
        (item,) = stream.look([truth])
        assert item.track == 1
        assert shape_error(item, truth) < 0.12
        rotations.append(item.fit.ellipsoid.rotation)
    assert min(np.trace(a.T @ b) for a, b in pairwise(rotations)) > 1 + 2 * math.cos(0.4)


def round_the(angle):
    return pose((-0.45 * math.cos(angle), 0.45 * math.sin(angle), 0.4))


def test_going_round_it_makes_the_fit_better():
    errors = []
    for seed in range(4):
        stream, truth = Stream(seed, rate=10), fruit(turn=(0, 0, seed))
        looks = (stream.look([truth], round_the(angle), ripple=0.001) for angle in np.linspace(0, 4, 45))
        errors.append([shape_error(item, truth) for (item,) in looks])
        (item,) = stream.known.items
        assert (item.track, item.velocity.any(), holds_all_of(item, truth)) == (1, False, True)
        assert item.fit.coverage > 0.6
    first, last = np.mean(errors, axis=0)[[0, -1]]
    assert last < min(0.025, first / 2)


@pytest.mark.parametrize("shape", ["sphere", "spheroid"])
def test_a_known_shape_holds_over_all_views(shape):
    stream, truth = Stream(settings={"fit.shape": shape}), fruit(semi_axes=(0.04, 0.04, 0.04))
    fits = [item.fit for angle in np.linspace(0, 2, 12) for item in stream.look([truth], round_the(angle))]
    assert fits[-1].coverage > fits[0].coverage + 0.1
    assert_allclose(fits[-1].ellipsoid.semi_axes, 0.04, rtol=0.02)
    assert np.diff(np.sort(fits[-1].ellipsoid.semi_axes)).min() < 5e-5


def test_fused_sensors_share_one():
    stream, poses = Stream(), (round_the(0), round_the(2.5))
    for frame in range(8):
        (item,) = stream.look([truth := fruit(y=0.01 * frame)], *poses)
    assert shape_error(item, truth) < 0.03
    assert_allclose(item.velocity, (0, 0.3, 0), atol=0.005)
    assert stream.look([SCREEN], *poses) == []  # one sensor is enough to see that it has gone


@pytest.mark.parametrize(
    ("others", "camera"),
    [([SCREEN], pose(EYE)), ([box((-0.2, 0.085, 0.25), (0.005, 0.09, 0.1))], pose(EYE)), ([], AWAY)],
)
def test_one_that_is_hidden_or_out_of_view_stays_until_rays_pass_through_it(others, camera):
    stream, truth = Stream(), fruit()
    stream.look([truth])
    for _ in range(10):
        (item,) = stream.look([truth, *others], camera)
        assert holds_all_of(item, truth)
    assert stream.look([truth])[0].track == 1
    assert stream.look([]) == []


def test_without_memory_only_what_is_seen_stays_and_a_lost_one_gets_its_track_back():
    stream, truth = Stream(remembers=False), fruit()
    assert [len(stream.look(scene)) for scene in ([truth], [truth, SCREEN])] == [1, 0]
    assert stream.look([fruit()])[0].track == 1


def test_memory_ends_with_time_and_with_distance():
    for settings, camera in (
        ({"tracking.memory": 0.25}, AWAY),
        ({"tracking.radius": 1.0}, pose((-1, 0, 0.5), (-2, 0, 0))),
    ):
        stream = Stream(settings=settings, rate=10)
        counts = [len(stream.look([fruit()], each)) for each in (pose(EYE), AWAY, AWAY, camera)]
        assert counts == [1, 1, 1, 0]


def test_a_like_one_does_not_take_the_place_of_one_that_is_hidden():
    stream, truth = Stream(), fruit()
    stream.look([truth])
    items = stream.look([truth, SCREEN, other := fruit(y=0.22)])
    assert [nearest(items, each).track for each in (truth, other)] == [1, 2]


def test_a_hidden_mover_goes_on_and_comes_out_as_itself():
    stream = Stream(rate=10)
    for y in np.arange(-0.24, 0.25, 0.03):
        (item,) = stream.look([truth := fruit(y=y), SCREEN])
        assert item.track == 1
        assert math.dist(item.fit.ellipsoid.center, truth.center) < 0.01
        assert item.bound.contains(truth.center)


def test_a_hidden_mover_does_not_go_on_into_free_space():
    stream = Stream(rate=10)
    for y in np.arange(-0.24, 0.4, 0.03):
        (item,) = stream.look([fruit(y=min(y, 0)), SCREEN])
    assert abs(item.fit.ellipsoid.center[1]) < 0.16
    assert not item.velocity.any()


def test_a_mover_out_of_view_stops_after_a_few_seconds():
    stream = Stream(rate=2)
    for y in (0, 0.01, 0.02):
        stream.look([fruit(y=y)])
    for _ in range(12):
        (item,) = stream.look([], AWAY)
    assert 0.04 < item.fit.ellipsoid.center[1] < 0.09
    assert not item.velocity.any()


@pytest.mark.parametrize("half", [0.03, 0.036, 0.042])
def test_a_ball_and_a_box_that_are_swapped_are_told_apart(half):
    stream, ball, carton = Stream(), fruit(semi_axes=(0.045, 0.045, 0.045)), box((0, 0, 0.06), (half, half, half))
    assert len(stream.look([ball])) == 1
    assert not any(stream.look([carton]) for _ in range(40))
    stream.solids = [ball]  # as if too few of its voxels were new
    assert any(stream.look([ball]) for _ in range(15))


def test_a_crowd_of_changing_clutter_does_not_keep_a_ball_from_being_found():
    stream, ball = Stream(), fruit(0, 0.2, (0.04, 0.04, 0.04))

    def clutter():
        return [box((x, y, 0.03), stream.rng.uniform(0.02, 0.04, 3)) for x in (-0.1, 0, 0.1) for y in (-0.2, -0.1, 0)]

    assert not any(stream.look(clutter()) for _ in range(5))
    assert any(stream.look([*clutter(), ball]) for _ in range(15))


def test_a_pickled_copy_goes_on_alike():
    stream = Stream()
    for y in (0, 0.01, 0.02):
        stream.look([fruit(y=y)])
    copy = pickle.loads(pickle.dumps(stream.known))
    state, centers = stream.rng.bit_generator.state, []
    for known in stream.known, copy:
        stream.known, stream.frames, stream.rng.bit_generator.state = known, 3, state
        centers.append([stream.look([fruit(y=y)])[0].bound.center.tolist() for y in (0.03, 0.04)])
    assert centers[0] == centers[1]
    assert centers[0][1][1] == pytest.approx(0.04, abs=0.005)


@pytest.mark.parametrize("origin", [0.0, 5e6])
def test_balls_that_are_sampled_all_round_are_followed_without_a_viewpoint(origin):
    rng, known, config = np.random.default_rng(0), KnownEllipsoids(), Config.load("tabletop")
    for frame in range(6):
        skins = [origin + np.array([x + 0.01 * frame, 0, 1]) + 0.1 * fibonacci_sphere(2000) for x in (-0.5, 0.5)]
        clusters = Pieces.of([skin + rng.normal(0, 0.001, skin.shape) for skin in skins])
        heap = Heap.of(Cloud(clusters.points, None), Prior(), [])
        known.follow(heap, memory_at(frame / 10, False, heap, config), config)
        free = np.split(known.claim(heap.points) < 0, 2)
        rest = Pieces.of([own[marks] for own, marks in zip(np.split(heap.points, 2), free, strict=True)])
        assert known.search(heap, rest, np.array([1, 2]), np.ones(2), 64, config) == (frame == 0)
    assert_allclose([item.velocity for item in known.items], 2 * [(0.1, 0, 0)], atol=0.005)
