"""Poses as seven floats, a unit quaternion and a translation. At this size NumPy would take ten times as long."""

import math
from collections.abc import Sequence

from ellipsoid_fitter_ros.geometry.transform import RigidTransform

Pose = Sequence[float]
IDENTITY = (0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0)


def composed(second: Pose, first: Pose) -> Pose:
    x, y, z, w, tx, ty, tz = second
    a, b, c, d, px, py, pz = first
    ux, uy, uz = 2 * (y * pz - z * py), 2 * (z * px - x * pz), 2 * (x * py - y * px)
    return (
        w * a + x * d + y * c - z * b,
        w * b + y * d + z * a - x * c,
        w * c + z * d + x * b - y * a,
        w * d - x * a - y * b - z * c,
        tx + (px + w * ux + y * uz - z * uy),
        ty + (py + w * uy + z * ux - x * uz),
        tz + (pz + w * uz + x * uy - y * ux),
    )


def inverse(pose: Pose) -> Pose:
    x, y, z, w, tx, ty, tz = pose
    return composed((-x, -y, -z, w, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0, -tx, -ty, -tz))


def as_transform(pose: Pose) -> RigidTransform:
    x, y, z, w = pose[:4]
    rotation = (
        (1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
        (2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
        (2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
    )
    return RigidTransform(rotation, pose[4:])


def between(before: Pose, after: Pose, share: float) -> Pose:
    """Linear in the translation, and along the shortest arc in the rotation."""
    cosine = sum(a * b for a, b in zip(before[:4], after[:4], strict=True))
    angle, old, new = math.acos(min(abs(cosine), 1.0)), 1 - share, share
    if angle > 1e-6:
        old, new = math.sin(old * angle) / math.sin(angle), math.sin(new * angle) / math.sin(angle)
    new = math.copysign(new, cosine)
    turn = [old * a + new * b for a, b in zip(before[:4], after[:4], strict=True)]
    return turn + [a + share * (b - a) for a, b in zip(before[4:], after[4:], strict=True)]
