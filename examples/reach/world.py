"""The true scene. Only the camera, the picture and the final check know it."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Ellipsoid, distance_to_capsules
from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.tools.raycast import Solid
from ellipsoid_fitter_ros.tools.simulation import block, camera_at, crate
from examples.reach import arm

CAMERA2WORLD = camera_at((0.3, -0.1, 1.1), (-0.1, -0.1, 0.0))
TABLE = block((-0.75, -0.9, -0.03), (0.4, 0.7, 0.0))
FURNITURE = [
    *crate((-0.17, -0.08, 0.0), (0.13, 0.3, 0.16)),
    block((-0.19, -0.3, 0.0), (-0.03, -0.2, 0.3)),  # a carton in the arm's way
]
START = arm.pose_at((-0.17, -0.43, 0.1))


def fruit(rng: np.random.Generator) -> Iterator[Ellipsoid]:
    """Lying in the crate."""
    for place in (-0.1, 0.0), (0.0, 0.02), (-0.06, 0.11), (-0.1, 0.22), (0.01, 0.2):
        semi_axes = rng.uniform(0.031, 0.036) * np.array([rng.uniform(1.05, 1.25), 1, 0.95])
        center = *(place + rng.uniform(-0.008, 0.008, 2)), semi_axes[2]
        yield Ellipsoid(center, semi_axes, Rotation.from_euler("z", rng.uniform(0, np.pi)).as_matrix())


def true_clearance(poses: Floats, solids: Sequence[Solid]) -> float:
    joints = arm.joints(poses)
    capsules = joints[:, :-1].reshape(-1, 3), joints[:, 1:].reshape(-1, 3), np.tile(arm.RADII, len(poses))
    return float(min(distance_to_capsules(solid, *capsules).distance.min() for solid in solids))
