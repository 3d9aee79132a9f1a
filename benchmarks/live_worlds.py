"""The live node on real sensors that move, with a world that lasts."""

import math
import sys
from collections.abc import Iterator

from benchmarks import live
from benchmarks.markdown import paragraphs, table
from benchmarks.sequences import OFFICE, TOWN, absence_note, real_sequences

TITLE = "Live streams of moving sensors"
SETTINGS = {"target_frame": "odom", "tracking.memory": math.inf}
OUTPUTS = {"planning_scene": "MoveIt", "obstacles": "`~/obstacles`"}


def run(quick: bool) -> str:
    return live.run_confined(__name__, 3 if quick else 30)


def _streams(seconds: float) -> Iterator[live.Stream]:
    for sequence in real_sequences(OFFICE, TOWN, most=round(30 * seconds)):
        clouds, poses = [shot.points for shot in sequence.shots], [shot.sensor2world for shot in sequence.shots]
        for output, name in OUTPUTS.items():
            yield live.Stream(f"{sequence.name}, {name}", sequence.preset, clouds, poses, None, SETTINGS, output)


def _report(seconds: float) -> str:
    rows = [live.measure(stream, seconds) for stream in _streams(seconds)]
    method = (
        "As in [Live streams](#live-streams), but with the sequences of [Moving sensors](#moving-sensors), which go "
        f"forth and back for {seconds:g} s. The memory is endless, and the output frame stands still. The arrays, the "
        "markers and the planner's output that the row names are subscribed."
    )
    return paragraphs(method, absence_note(OFFICE, TOWN), table(live.HEADER, rows) if rows else "")


if __name__ == "__main__":
    from ellipsoid_fitter_ros.tools.loopback import confine_to_loopback

    confine_to_loopback()
    print(_report(float(sys.argv[1]) if sys.argv[1:] else 30.0))
