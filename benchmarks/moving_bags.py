"""The whole command on bags of real sensors that move, against real time."""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.live import forth_and_back
from benchmarks.markdown import paragraphs, table
from benchmarks.offline import measure, write_bag
from benchmarks.sequences import Sequence, absence_note, real_sequences

TITLE = "Recordings of moving sensors"
SECONDS = 15
SETTINGS = "-p", "target_frame:=odom", "-p", "tracking.memory:=.inf"
OUTPUTS = "--csv", "--jsonl", "--bag"


def run(quick: bool) -> str:
    rows = [row for sequence in real_sequences(most=5 if quick else None) for row in _rows(sequence, quick)]
    return paragraphs(
        f"`ellipsoid-fitter fit {' '.join(SETTINGS)}` on uncompressed MCAP bags, read from the page cache. In each, a "
        "sequence of [Moving sensors](#moving-sensors) goes forth and back at its sensor's rate, with its poses on "
        "`/tf`. Times include starting Python.",
        absence_note(),
        table(["Sequence", "Output", "Clouds", "Seconds", "Times real time", "Memory, MB"], rows) if rows else "",
    )


def _rows(sequence: Sequence, quick: bool) -> Iterator[list[object]]:
    rate = round(sequence.rate)
    count = 5 if quick else SECONDS * rate
    shots = [sequence.shots[row] for row in itertools.islice(forth_and_back(len(sequence.shots)), count)]
    with tempfile.TemporaryDirectory() as scratch:
        bag = write_bag(Path(scratch, "bag"), (s.points for s in shots), rate, [s.sensor2world for s in shots])
        for flag in OUTPUTS:
            seconds, peak = measure(sequence.preset, [bag, *SETTINGS, flag, Path(scratch, f"out{flag}")])
            yield [sequence.name, f"`{flag}`", count, seconds, count / rate / seconds, peak]
