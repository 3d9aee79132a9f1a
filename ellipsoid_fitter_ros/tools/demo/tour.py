"""The demo's table, and the way of a camera on an arm: round a bin, over it, and on until the bin is out of view."""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.slab import Slab
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.tools.raycast import Cylinder
from ellipsoid_fitter_ros.tools.simulation import PERIOD, block, camera_at, crate

BIN_SIZE = (0.5, 0.34, 0.2)
_CORNER = np.array(BIN_SIZE) / (2, 2, 1)
# In the world's frame, whose origin is the middle of the bin's floor.
FURNITURE = (
    block((-3, -3, -0.1), (3, 3, 0)),
    *crate((_CORNER * (-1, -1, 0)).tolist(), _CORNER.tolist()),
    Slab(np.array([-0.15, 0.02, 0.04]), np.array([0.04, 0.055, 0.04]), Rotation.from_euler("z", 0.35).as_matrix()),
    Cylinder(np.array([0.06, 0.11, 0.055]), np.array([0.03, 0.03, 0.055]), np.eye(3)),
)
_WAYPOINTS = (  # the camera's place, and what it looks at
    ((0.0, -0.5, 0.87), (0.0, 0.0, 0.0)),
    ((-0.26, -0.34, 0.74), (-0.03, 0.0, 0.0)),
    ((-0.38, -0.02, 0.64), (-0.02, 0.0, 0.0)),
    ((-0.14, 0.05, 0.58), (0.25, 0.02, 0.0)),
    ((0.2, 0.03, 0.5), (0.56, 0.03, 0.0)),
)
_WAY = CubicSpline(np.linspace(0, PERIOD, len(_WAYPOINTS)), _WAYPOINTS, bc_type="clamped")


def camera_pose(seconds: float) -> RigidTransform:
    """From the optical frame to the world. At the end of its way the camera goes back."""
    return camera_at(*_WAY(PERIOD - abs(seconds % (2 * PERIOD) - PERIOD)))


def ellipsoids(seconds: float) -> tuple[Ellipsoid, ...]:
    """Two lie still, and two circle where the camera's way ends."""
    phase = math.tau * seconds / PERIOD
    x, y = 0.03 * math.cos(phase), 0.03 * math.sin(phase)
    return (
        _lying(0.16, 0.0, (0.045, 0.045, 0.045)),
        _lying(-0.42, -0.04, (0.075, 0.048, 0.042), turn=1.2),
        _lying(0.42 + x, -0.1 + y, (0.05, 0.05, 0.05)),
        _lying(0.45 - y, 0.15 + x, (0.07, 0.055, 0.045), turn=-0.7),
    )


def _lying(x: float, y: float, semi_axes: tuple[float, float, float], turn: float = 0.0) -> Ellipsoid:
    return Ellipsoid((x, y, semi_axes[2]), semi_axes, Rotation.from_euler("z", turn).as_matrix())
