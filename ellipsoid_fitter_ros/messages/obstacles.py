"""The points that a ground robot must keep away from: all but the ground, and the rim of each drop."""

import numpy as np

from ellipsoid_fitter_ros.arrays import Points
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.frame import Frame
from ellipsoid_fitter_ros.geometry.grid import one_per_even_cell
from ellipsoid_fitter_ros.geometry.normals import unit
from ellipsoid_fitter_ros.geometry.shapes import Slabs

CELL = 0.05  # metres, as a costmap's
RIM_HEIGHT = 0.25  # metres over the ground, since costmaps and monitors ignore what is on or under it


def obstacle_points(frame: Frame, config: Config) -> Points:
    """One return for each cell. Speckle is left out, and so are the objects that are only remembered."""
    cell, slabs = min(CELL, config.bounds.detail), Slabs.of(frame.planes)
    of_objects = np.concatenate([frame.points[:0], *(each.points for each in frame.objects)])
    ground, parts = slabs.at(frame.ground), (_thinned(each, cell) for each in (of_objects, frame.points))
    of_objects, rest = (part.compress(~ground.hold(part), axis=0) for part in parts)
    rims = frame.drops + RIM_HEIGHT * unit(np.array(config.scene.up))
    return np.concatenate([of_objects, rest.compress(slabs.at(~frame.ground).hold(rest), axis=0), rims])


def _thinned(points: Points, cell: float) -> Points:
    """A centroid could lie between a floor and a wall, and belong to neither."""
    return points.take(one_per_even_cell(points, cell), axis=0)
