"""Velocities on real drives."""

import numpy as np

from benchmarks.drives import HEIGHT, PERIOD_NS, Drive, absence_note, real_drives
from benchmarks.markdown import paragraphs, table
from ellipsoid_fitter_ros import Config, Obstacle, Pipeline, RigidTransform

TITLE = "Motion on real drives"
FAST = 0.5  # m/s
OWN_BODY = 2.2  # metres from the sensor, within which its own car's mirrors and bonnet lie
CAR_POINTS = 300
# The one car that moves, model-labelled from plots of the clouds: its lane, in the frame of the first cloud.
LANES = {"Town, 64 rings": ((-10.0, 1.6, 0.2 - HEIGHT), (14.0, 3.8, 2 - HEIGHT))}


def run(quick: bool) -> str:
    rows = [_row(drive) for drive in real_drives()]
    return paragraphs(
        "The preset `lidar`, with the output in the sensor's frame and `target2fixed` from KISS-ICP. The clouds have "
        "no times, so they are not deskewed. Objects are counted in every frame from the third, if they are seen and "
        f"have a velocity. All count as standing but the sensor's own car, and things of {CAR_POINTS} points in the "
        "lane of the one oncoming car, which is model-labelled.",
        absence_note(),
        table(
            [
                "Drive",
                "Frames",
                "Standing",
                f"Faster than {FAST} m/s, %",
                "Moving car",
                "With a velocity",
                "Its speed, m/s",
            ],
            rows,
        ),
    )


def _row(drive: Drive) -> list[object]:
    pipeline, standing, cars = Pipeline(Config.load("lidar")), [], []
    for index, (points, pose) in enumerate(zip(drive.clouds, drive.poses, strict=True)):
        frame = pipeline.process(points, index * PERIOD_NS, (0, 0, 0), target2fixed=pose)
        for found in frame.objects if index >= 2 else ():
            speed = np.nan if found.velocity is None else float(np.linalg.norm(found.velocity))
            if _is_in_lane(found, drive.name, RigidTransform.of(pose)):
                cars.append(speed)
            elif found.point_count and np.linalg.norm(found.points[:, :2].mean(axis=0)) > OWN_BODY:
                standing.append(speed)
    known, moving = np.array(standing)[np.isfinite(standing)], [speed for speed in cars if speed > FAST]
    speeds = "{:.1f} to {:.1f}".format(*np.percentile(moving, (10, 90))) if moving else ""
    return [
        drive.name,
        len(drive.clouds),
        len(known),
        100 * float(np.mean(known > FAST)),
        len(cars),
        len(moving),
        speeds,
    ]


def _is_in_lane(found: Obstacle, name: str, sensor2world: RigidTransform) -> bool:
    if name not in LANES or found.point_count < CAR_POINTS:
        return False
    middle, (low, high) = sensor2world.apply(found.points.mean(axis=0)), LANES[name]
    return bool(np.all((middle > low) & (middle < high)))
