"""The points that a ground robot must keep away from: all but the ground, and the rim of each drop."""

import math

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Indices, Mask, Points, Vector
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.frame import Frame
from ellipsoid_fitter_ros.geometry.grid import one_per_even_cell
from ellipsoid_fitter_ros.geometry.normals import dot, length, unit
from ellipsoid_fitter_ros.geometry.shapes import Slabs

CELL = 0.05  # metres, as a costmap's
LEAST_DROP = 0.08  # metres
STEEPEST_RAMP = 0.1  # where ground falls away out of sight by less than this slope, it may be a ramp
BEARINGS = 256  # along which the ground is followed away from a sensor
RIM_RANGE = 12.0  # metres from a sensor
RIM_HEIGHT = 0.25  # metres over the ground, since costmaps and monitors ignore what is on or under it


def obstacle_points(frame: Frame, config: Config) -> Points:
    """One return for each cell. Speckle is left out, and so is what is only remembered."""
    cell, slabs = min(CELL, config.bounds.detail), Slabs.of(frame.planes)
    returns, ground = _thinned(frame.points, cell), slabs.at(frame.ground)
    slab_of = _kernels.holding_shapes(ground.arrays, returns)
    rest = returns.compress(slab_of < 0, axis=0)
    of_objects = _thinned(np.concatenate([returns[:0], *(each.points for each in frame.objects)]), cell)
    obstacles = np.concatenate([of_objects, rest.compress(slabs.at(~frame.ground).hold(rest), axis=0)])
    up = unit(np.array(config.scene.up))
    rims = [_rims(returns, slab_of, obstacles, ground, sight.origin, up) for sight in frame.sights]
    return np.concatenate([obstacles, *(_thinned(each, cell) for each in rims)])


def _rims(returns: Points, slab_of: Indices, obstacles: Points, ground: Slabs, sensor: Vector, up: Vector) -> Points:
    """Where rays went through the level of the floor before them, and the last returns on that floor.

    `slab_of` is the row of the ground that holds each return, or -1.
    """
    obstacles = obstacles.compress(_is_below_and_near(obstacles, sensor, up), axis=0)
    held = np.flatnonzero((slab_of >= 0) & _is_below_and_near(returns, sensor, up))
    normals = np.vstack([ground.normals, up]).take(np.append(slab_of.take(held), np.full(len(obstacles), -1)), axis=0)
    returns = np.concatenate([returns.take(held, axis=0), obstacles])
    if not len(returns):
        return returns
    on_ground = np.arange(len(returns)) < len(returns) - len(obstacles)
    rows, before = _floor_before(_kernels.nearest_rays(returns, sensor[None]), on_ground, up)
    heights = returns @ up
    lower = heights[before] - heights[rows] > LEAST_DROP
    rows, before = rows[lower], before[lower]
    steps, rays = returns[before] - returns[rows], returns[rows] - sensor
    depths, descents = dot(steps, normals[before]), -dot(rays, normals[before])
    fallen = np.flatnonzero((depths > LEAST_DROP + STEEPEST_RAMP * length(steps)) & (descents > depths))
    rows, before = rows[fallen], before[fallen]
    crossings = returns[rows] - rays[fallen] * (depths[fallen] / descents[fallen])[:, None]
    real = on_ground[rows] | ~ground.hold(crossings)  # a shiny floor mirrors some rays, but is whole
    lifts = RIM_HEIGHT * normals[before[real]]
    return np.concatenate([crossings[real] + lifts, returns[before[real]] + lifts])


def _is_below_and_near(points: Points, sensor: Vector, up: Vector) -> Mask:
    is_near = _kernels.nearest_ranges(points, sensor[None]) < RIM_RANGE
    return np.asarray(is_near & (points @ up < sensor @ up))


def _floor_before(rays: Points, on_ground: Mask, up: Vector) -> tuple[Indices, Indices]:
    """Rows of rays, and for each the next steeper one at its bearing that ends on the floor.

    Close to a drop too little of the floor is in view to be ground, so the level of the steepest rays counts too.
    """
    heights, level = rays @ up, np.linalg.svd(up[None])[2][1:]
    bearings = np.floor(np.arctan2(*(level @ rays.T).astype(np.float32)) * BEARINGS / math.tau)
    order = np.argsort(4 * bearings + heights / (length(rays) + 1e-30))
    underfoot = np.median(heights[order[np.diff(bearings[order], prepend=np.inf) != 0]])
    on_floor = on_ground | (abs(heights - underfoot) < LEAST_DROP / 2)
    latest = np.maximum.accumulate(np.where(on_floor[order], np.arange(len(order)), -1))[:-1]
    rows, before = order[1:], order[latest]
    found = (latest >= 0) & (bearings[rows] == bearings[before])
    return rows[found], before[found]


def _thinned(points: Points, cell: float) -> Points:
    """A centroid could lie between a floor and a wall, and belong to neither."""
    return points.take(one_per_even_cell(points, cell), axis=0)
