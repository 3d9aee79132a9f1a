"""Whether a fitted surface is a thing of its own, and not a part of something else that happens to be curved."""

from collections.abc import Sequence

import numpy as np

from ellipsoid_fitter_ros.arrays import Floats, Vector
from ellipsoid_fitter_ros.cloud.sight import Sight, leads
from ellipsoid_fitter_ros.fitting.finding import Finding
from ellipsoid_fitter_ros.fitting.quality import MOST_MISFIT
from ellipsoid_fitter_ros.fitting.rivalry import Heap
from ellipsoid_fitter_ros.fitting.settle import Settled
from ellipsoid_fitter_ros.fitting.surface import Surfaces
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids
from ellipsoid_fitter_ros.geometry.sphere import fibonacci_sphere

FLATTEST = 0.08  # shortest semi-axis over longest
MOST_NOISE = 0.15  # of the shortest semi-axis; scattered points round a sensor's object are its structure
MOST_SEEN_THROUGH = 0.05  # share of the places just under its skin
LENIENCE = 1.2
WHOLE = 0.9  # coverage that no one view gives, so that its sight says nothing
SKIRT = 0.15  # radii beyond the noise
MOST_SKIRT = 0.25

_INSIDE = 0.85 * fibonacci_sphere(100)
_SHARES = np.full(len(_INSIDE), 1 / len(_INSIDE))


def seen_through(shapes: Ellipsoids, sigmas: Floats, sights: Sequence[Sight]) -> Floats:
    """Above 1 for each that rays have passed through, clear of its noisy skin."""
    places = _INSIDE @ (shapes.rotations * shapes.half_sizes[:, None]).swapaxes(1, 2) + shapes.centers[:, None]
    ahead = leads(sights, places.reshape(-1, 3)).reshape(-1, len(_INSIDE))
    return np.asarray((ahead > 3 * sigmas[:, None]) @ _SHARES / MOST_SEEN_THROUGH)


def may_be_solid(finding: Finding, heap: Heap) -> bool:
    """A quick look, before the surface has settled."""
    quality, is_hollow = finding.quality, heap.sensor is not None and _is_hollow(finding.solution.surface, heap.sensor)
    return quality.misfit < LENIENCE * MOST_MISFIT and _skirt(finding) < LENIENCE * MOST_SKIRT and not is_hollow


def is_solid(settled: Settled, heap: Heap) -> bool:
    finding, shape = settled.finding, Ellipsoids.of([settled.ellipsoid])
    longest, _, shortest = settled.ellipsoid.semi_axes
    sigma = finding.quality.sigma
    if finding.quality.doubt >= 1 or shortest < max(sigma / MOST_NOISE, FLATTEST * longest):
        return False
    if _skirt(finding) > MOST_SKIRT or (heap.sensor is not None and _is_hollow(finding.solution.surface, heap.sensor)):
        return False
    return bool(finding.quality.coverage > WHOLE or seen_through(shape, np.array([sigma]), heap.sights)[0] < 1)


def _skirt(finding: Finding) -> float:
    """The points just off it that nothing else explains, per inlier: there the surface goes on, as a bottle's does."""
    _, residual, variance, weight = finding.touching
    unexplained = (1 - weight) / (1 + finding.sample.rivals[0] if finding.sample.rivals.size else 1)
    clear = residual - 2 * np.sqrt(variance)
    return float(unexplained @ ((clear > 0) & (clear < SKIRT)) / weight.sum())


def _is_hollow(surface: Surfaces, sensor: Vector) -> bool:
    """A bowl or a room's corner is seen from the inside: filling it would block free space, or the sensor itself."""
    towards = surface.to_sphere[0] @ (sensor - surface.center[0])
    return bool((square := towards @ towards) < 1 or surface.facing[0] @ towards < -(square**0.5))
