"""An arm of four joints: one about the vertical, and three that bend in one plane. It ends in a suction tube."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Ellipsoid, RigidTransform
from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.tools.raycast import Cylinder, Solid

LINKS = "upper_arm", "forearm", "tube"
LENGTHS, RADII = np.array([0.38, 0.38, 0.26]), np.array([0.035, 0.028, 0.012])
SHOULDER = np.array([-0.55, 0.0, 0.32])
# A pose is the turn, and the angle of each link over the horizontal.
LIMITS = np.radians([(-80, -10, -80, -135), (80, 85, 45, -45)])


def joints(poses: Floats) -> Floats:
    """(..., 4, 3): the shoulder, the elbow, the wrist and the tip."""
    turn, angles = poses[..., :1], poses[..., 1:]
    ways = np.stack([np.cos(turn) * np.cos(angles), np.sin(turn) * np.cos(angles), np.sin(angles)], axis=-1)
    ends = SHOULDER + np.cumsum(LENGTHS[:, None] * ways, axis=-2)
    return np.concatenate([np.broadcast_to(SHOULDER, ends[..., :1, :].shape), ends], axis=-2)


def pose_at(tip: ArrayLike) -> Floats:
    """With the tube straight down and the elbow up; NaN out of reach."""
    x, y, z = np.add(tip, (0, 0, LENGTHS[2])) - SHOULDER
    with np.errstate(invalid="ignore"):
        slope, bend = np.arctan2(z, np.hypot(x, y)), np.arccos(np.linalg.norm((x, y, z)) / (2 * LENGTHS[0]))
    return np.array([np.arctan2(y, x), slope + bend, slope - bend, -np.pi / 2])


def travel(start: Floats, end: Floats) -> float:
    """No place of the arm moves farther than this on the straight way between two poses."""
    return float(abs(end - start) @ (LENGTHS.sum(), *LENGTHS))


def link2world(pose: Floats) -> list[RigidTransform]:
    """Of each link, whose z axis runs from its joint along it."""
    turns = Rotation.from_euler("yz", [(np.pi / 2 - angle, pose[0]) for angle in pose[1:]]).as_matrix()
    return [RigidTransform(turn, joint) for turn, joint in zip(turns, joints(pose), strict=False)]


def solids(pose: Floats) -> Iterator[Solid]:
    """Capsules, as the camera sees them."""
    for place, length, radius in zip(link2world(pose), LENGTHS, RADII, strict=True):
        yield Cylinder(place.apply((0, 0, length / 2)), np.array([radius, radius, length / 2]), place.rotation)
        yield from (Ellipsoid(place.apply((0, 0, z)), [radius] * 3, np.eye(3)) for z in (0, length))


def urdf() -> str:
    """The same capsules, for the self filter. TF places the links, so the joints only make a tree of them."""
    text = '<link name="world"/>'
    for name, length, radius in zip(LINKS, LENGTHS, RADII, strict=True):
        ball = f'<sphere radius="{radius}"/>'
        parts = {0: ball, length / 2: f'<cylinder radius="{radius}" length="{length}"/>', length: ball}
        text += f'<link name="{name}">'
        text += "".join(
            f'<collision><origin xyz="0 0 {z}"/><geometry>{p}</geometry></collision>' for z, p in parts.items()
        )
        text += f'</link><joint name="{name}" type="floating"><parent link="world"/><child link="{name}"/></joint>'
    return f'<robot name="picker">{text}</robot>'
