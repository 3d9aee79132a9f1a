"""A sensor that gives one range for each ray, so that a test can spoil the rays before a pipeline gets them."""

import math
from dataclasses import replace

import numpy as np
from worlds import lidar

from ellipsoid_fitter_ros import Status, clearance

ENDLESS = {"tracking.memory": math.inf}
MOST_NOISE = 3  # standard deviations, at which the noise is cut off


def without_misses(points):
    return points[np.isfinite(points).all(axis=1)]


def with_one_nan(points):
    return np.vstack([without_misses(points), np.full(3, np.nan)])


DRIVERS = {"NaN": np.copy, "zeros": np.nan_to_num, "left out": without_misses, "one NaN": with_one_nan}


def level(sensor, x=0.0, height=0.7):
    """It looks along x, but for a trifle, since a ray that is exactly parallel to a face of a box misses that box."""
    return sensor.at((x, 0, height), (x + 1, 1e-7, height + 1e-7), roll=1e-7)


def lidar_with(degrees, columns):
    """With a ring at each of these elevations."""
    lifts, turns = np.meshgrid(np.radians(degrees), np.arange(columns) * math.tau / columns)
    rays = np.stack([np.cos(lifts) * np.cos(turns), np.cos(lifts) * np.sin(turns), np.sin(lifts)], -1)
    return replace(lidar(), rays=rays.reshape(-1, 3))


def true_ranges(sensor, solids):
    """Each ray's range and solid; NaN and -1 for a miss."""
    ranges, labels = sensor.cast(solids, sensor.rays @ sensor.pose.rotation.T)
    hit = ranges < sensor.reach
    return np.where(hit, ranges, np.nan), np.where(hit, labels, -1)


def noisy(sensor, ranges, rng):
    return ranges + sensor.noise * rng.normal(size=len(ranges)).clip(-MOST_NOISE, MOST_NOISE)


def points_of(sensor, ranges):
    """In the sensor's frame."""
    with np.errstate(invalid="ignore"):
        return sensor.rays * ranges[:, None]


def places_of(sensor, ranges, chosen):
    """In the world's frame."""
    return sensor.pose.apply(points_of(sensor, ranges)[chosen])


def has_failed(frame):
    return frame.status is Status.FAILED


def distances(frame, places):
    return clearance(frame, np.reshape(places, (-1, 3))).distances


def speed_of(found):
    return 0.0 if found.velocity is None else float(np.linalg.norm(found.velocity))


class Rig:
    """One pipeline, at ten frames a second."""

    def __init__(self, sensor, settings=None, seed=0, driver=np.copy):
        self.pipeline, self.rng, self.driver = sensor.pipeline(settings), np.random.default_rng(seed), driver
        self.seconds = 100.0

    def measure(self, sensor, solids):
        ranges, labels = true_ranges(sensor, solids)
        return noisy(sensor, ranges, self.rng), labels

    def play(self, sensor, ranges, after=0.1, viewpoint=(0, 0, 0), robot=None):
        self.seconds += after
        points = self.driver(points_of(sensor, ranges))
        return self.pipeline.process(points, round(self.seconds * 1e9), viewpoint, sensor.pose, robot=robot)

    def look(self, sensor, solids, after=0.1):
        """The frame must not be FAILED. `returns` are then those of the `solids`, one array for each."""
        ranges, labels = self.measure(sensor, solids)
        self.returns = [places_of(sensor, ranges, labels == k) for k in range(len(solids))]
        frame = self.play(sensor, ranges, after)
        assert not has_failed(frame), frame.detail
        return frame

    def set(self, settings):
        self.pipeline.config = self.pipeline.config.updated(settings)
