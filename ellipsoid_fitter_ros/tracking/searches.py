"""A fit for every object of a scene, with the costly search spent only where it can change the answer."""

from collections.abc import Sequence

from ellipsoid_fitter_ros.cloud.sight import Sight
from ellipsoid_fitter_ros.cloud.view import Cloud
from ellipsoid_fitter_ros.fitting.result import Fit
from ellipsoid_fitter_ros.geometry.shapes import Slabs
from ellipsoid_fitter_ros.scene.shapes import FLATTEST, ellipsoid_fit, stand_ins
from ellipsoid_fitter_ros.tracking.tracker import Track

FEWEST_POINTS = 40
NEW_SEARCHES = 2  # per frame of a familiar scene; further new objects are enclosed now and searched next
UNFAMILIAR = 0.8  # share of new objects; in a drive through bushes, half of them may be new in every frame
RECHECK_FRAMES = 15
CHANGED = 1.15  # ratio of radii that makes an object worth another look at once


def fit_objects(
    objects: list[Cloud], boxes: Slabs, tracks: list[Track], frame: int, method: str, sights: Sequence[Sight]
) -> list[Fit]:
    """Objects that are no ellipsoids get a stand-in."""
    eligible = [
        row
        for row, (cloud, extents) in enumerate(zip(objects, boxes.half_sizes.tolist(), strict=True))
        if len(cloud) >= FEWEST_POINTS and min(extents) > FLATTEST * max(extents)
    ]
    fits = {}
    for row in _due(sorted(eligible, key=lambda row: -len(objects[row])), tracks, frame):
        tracks[row].searched = frame, tracks[row].radius
        fits[row] = ellipsoid_fit(objects[row], tracks[row].warm_start(), method, sights)
    return [fits.get(row) or stand_in for row, stand_in in enumerate(stand_ins(objects, boxes))]


def _due(rows: list[int], tracks: list[Track], frame: int) -> list[int]:
    """All known ellipsoids, a few new or changed objects, and the one other that has waited longest."""
    known, new, waiting = [], [], []
    for row in rows:
        track = tracks[row]
        if track.fit is not None and track.fit.is_ellipsoid:
            known.append(row)
        elif track.searched is None or not track.searched[1] / CHANGED <= track.radius <= track.searched[1] * CHANGED:
            new.append(row)
        elif frame - track.searched[0] >= RECHECK_FRAMES:
            waiting.append((track.searched[0], row))
    familiar = len(new) < UNFAMILIAR * len(rows)
    return known + (new[:NEW_SEARCHES] if familiar else new) + [row for _, row in sorted(waiting)[:1]]
