"""Which sheets of facets are surfaces, and not the faces of things, and which surfaces are ground."""

import math

import numpy as np

from ellipsoid_fitter_ros import _kernels
from ellipsoid_fitter_ros.arrays import Floats, Indices, Mask, Points
from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.sight import leads
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.geometry.enclosing import enclosing_slabs
from ellipsoid_fitter_ros.geometry.normals import dot, length, unit
from ellipsoid_fitter_ros.geometry.pieces import Pieces
from ellipsoid_fitter_ros.geometry.shapes import Slabs
from ellipsoid_fitter_ros.scene.cells import Cells
from ellipsoid_fitter_ros.scene.facets import Facets

LARGEST_FACE = 10.0  # times the smallest surface's area
RIM = 2.5  # cells from the flat ones to a place that is clear of the edge
FEWEST_CARRIED = 4  # cells
GRADE = 0.08  # by which ground may leave its plane
LEVEL = math.cos(math.radians(25))

_STEPS = np.linspace(-1, 1, 17)[1::2]
_RIM = np.array(
    [(step, side, 0) if long else (side, step, 0) for long in (1, 0) for side in (-1, 1) for step in _STEPS]
)


def choose_surfaces(
    region: Region, cells: Cells, size: float, facets: Facets, sheet_of: Indices, config: Config
) -> tuple[Mask, Mask]:
    """For each sheet, whether it is a surface, and whether it is ground. `size` is that of the cells."""
    count, member_of = int(sheet_of.max()) + 1, np.append(sheet_of, -1).take(facets.facet_of)
    largest, order = np.empty(count, np.intp), np.argsort(facets.sizes)
    largest[sheet_of[order]] = order
    planes = facets.rectangles.at(largest)
    boxes = enclosing_slabs(Pieces.labelled(cells.centers, member_of, count), planes.normals)
    sizes = size * region.perspective.growth(boxes.centers)
    seen = np.bincount(sheet_of, _seen_areas(region, cells, size, facets))
    areas = np.minimum(seen, (2 * boxes.half_sizes[:, :2] + sizes[:, None]).prod(axis=1)) / config.scene.min_plane_area
    up = unit(np.array(config.scene.up))
    level = (planes.normals @ up > LEVEL) & (areas >= 1)

    lying = level | ~level.any()
    free_standing = _free_standing(region, boxes, sizes, lying) if region.sights else areas < areas.max()
    surfaces = (areas >= LARGEST_FACE) | ((areas >= 1) & ~free_standing)
    if len(tables := np.flatnonzero(lying & (areas >= 1) & ~surfaces)):
        surfaces[tables] = _carry(boxes.at(tables), sizes[tables], cells.centers.compress(member_of < 0, axis=0))

    returns = np.bincount(member_of + 1, cells.counts, count + 1)[1:]
    ground = _ground(region, planes, np.where(surfaces & level, returns, 0), config.bounds.support_height)
    surfaces[np.lexsort((-areas, ~ground, ~surfaces))[config.scene.max_planes :]] = False
    return surfaces, ground & surfaces


def _seen_areas(region: Region, cells: Cells, size: float, facets: Facets) -> Floats:
    """Of each facet: what its rays stand for, or without a sight its cells."""
    if not region.sights:
        return np.asarray(facets.sizes * size**2)
    rectangles, ranges = facets.rectangles, region.perspective.ranges(cells.centers)
    distances = abs(dot(region.perspective.rays(rectangles.centers), rectangles.normals))
    cubes = np.bincount(facets.facet_of + 1, cells.counts * ranges * ranges * ranges, len(rectangles) + 1)[1:]
    return np.asarray(cubes / distances / max(sight.density for sight in region.sights))


def _free_standing(region: Region, boxes: Slabs, sizes: Floats, lying: Mask) -> Mask:
    """Whether each was seen to end on two sides. One that lies across the whole view is a table even so."""
    found = []
    for widening in 0.0, 0.75 * boxes.half_sizes[:, 0]:  # where rays are far apart, the edge may lie well beyond them
        local = _RIM * boxes.half_sizes[:, None] + np.trunc(_RIM) * (RIM * sizes + widening)[:, None, None]
        places = boxes.centers[:, None] + local @ boxes.rotations.swapaxes(1, 2)
        found.append(leads(region.sights, places.reshape(-1, 3)).reshape(len(boxes), 2, 2, -1))
    ends = ((np.fmax(*found) > sizes[:, None, None, None]).mean(axis=3) >= 0.5).sum(axis=2)
    runs_out = lying[:, None] & (np.isnan(found[0]).mean(axis=3) > 0.5).all(axis=2)
    return np.asarray((ends * ~runs_out[:, ::-1]).sum(axis=1) >= 2)


def _carry(boxes: Slabs, sizes: Floats, others: Points) -> Mask:
    """Whether something stands on each."""
    centers = boxes.centers + boxes.normals * (boxes.half_sizes[:, 2] + 1.5 * sizes)[:, None]
    above = Slabs(centers, np.c_[boxes.half_sizes[:, :2], sizes], boxes.rotations)
    return (
        np.bincount(_kernels.holding_shapes(above.arrays, others) + 1, minlength=len(boxes) + 1)[1:] >= FEWEST_CARRIED
    )


def _ground(region: Region, planes: Slabs, returns: Floats, step: float) -> Mask:
    """Of the level sheets, which have `returns`, the one that has the most and those within a step of its plane.

    A level sheet faces the sensor, and so lies under it. Without a sensor that is in doubt.
    """
    main = int(returns.argmax())
    offsets = planes.centers - planes.centers[main]
    near = abs(offsets @ planes.normals[main]) <= step + GRADE * length(offsets)
    return np.asarray((returns > 0) & near & bool(region.sights))
