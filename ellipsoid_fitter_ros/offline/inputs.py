"""Which paths are bags, which are cloud files, and which are folders of either."""

import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

BAG_SUFFIXES = (".mcap", ".db3", ".bag", ".mcap.zstd", ".db3.zstd", ".bag.active")
TEXT_SUFFIXES = (".xyz", ".xyzn", ".xyzrgb", ".txt", ".csv", ".tsv", ".pts", ".asc", ".dat")
CLOUD_SUFFIXES = (".pcd", ".ply", ".obj", ".npy", ".npz", ".bin", ".las", ".laz", *TEXT_SUFFIXES)
CONVERSIONS = {
    **dict.fromkeys((".e57", ".ptx", ".bpf"), "pdal translate IN OUT.laz --writers.las.scale_x=0.001 (and _y, _z)"),
    **dict.fromkeys((".stl", ".off", ".glb"), "Python's trimesh.load_mesh(IN).export('OUT.ply')"),
    ".pcap": "the lidar maker's driver, recording its PointCloud2 topic",
}
_NOTE_SUFFIXES = (".txt", ".csv", ".tsv", ".dat")
_SPLIT_NAME = re.compile(r"(.*)_(\d+)\.\D[\w.]*")


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.name.lower().endswith(BAG_SUFFIXES)


def is_recording_name(path: Path) -> bool:
    """Hidden files are left out: macOS puts a `._` twin beside each file that it copies."""
    return path.name.lower().endswith(BAG_SUFFIXES + CLOUD_SUFFIXES) and not path.name.startswith(".")


def storage_files(folder: Path) -> list[Path]:
    return [path for path in _listing(folder) if is_recording_name(path) and is_bag(path) and path.is_file()]


def recording_of(name: str) -> str:
    """What the names of one recording's numbered files share; of another file, its name without `.zstd`."""
    return split[1] if (split := _SPLIT_NAME.fullmatch(name)) else name.removesuffix(".zstd")


def expanded(names: Iterable[str]) -> Iterator[str]:
    """The inputs, with each folder replaced by the recordings below it. Warns of what may be one, but is left out."""
    for name in names:
        found = list(_recordings_below(Path(name)))
        yield from [name if path == Path(name) else str(path) for path in found] or [name]


def _recordings_below(folder: Path) -> Iterator[Path]:
    try:
        entries = [path for path in _listing(folder) if not path.name.startswith(".")] if folder.is_dir() else []
        if holds_bag := bool(entries) and _is_bag_folder(folder, entries):
            yield folder
            entries = [] if (folder / "metadata.yaml").exists() else entries
        for entry in entries:
            if entry.is_dir():
                is_followed = not entry.is_symlink() or _is_bag_folder(entry, _listing(entry))
                yield from _recordings_below(entry) if is_followed else []
            elif (suffix := entry.suffix.lower()) in CONVERSIONS:
                warnings.warn(f"{entry} is left out; convert it with {CONVERSIONS[suffix]}", stacklevel=1)
            elif holds_bag and suffix in _NOTE_SUFFIXES:
                warnings.warn(f"{entry} is taken for notes on the bag; name it if it is a cloud", stacklevel=1)
            elif is_recording_name(entry) and not (holds_bag and is_bag(entry)):
                yield entry
    except OSError:
        yield folder  # reading it will name the cause


def _is_bag_folder(folder: Path, entries: list[Path]) -> bool:
    """It has metadata, or the numbered files of one recording, or one bag file and no other recording."""
    names = list(dict.fromkeys(file.name.removesuffix(".zstd") for file in storage_files(folder)))
    is_alone = not any(path.is_dir() or (is_recording_name(path) and not is_bag(path)) for path in entries)
    if (folder / "metadata.yaml").exists():  # data sets have files of that name too
        return bool(names) or is_alone
    if len(set(map(recording_of, names))) != 1 or not (len(names) > 1 or is_alone):
        return False
    split = _SPLIT_NAME.fullmatch(names[0])
    return not split or split[1] == folder.resolve().name or int(split[2]) == 0


def _listing(folder: Path) -> list[Path]:
    """In the order that people count: 2 before 10."""
    return sorted(folder.iterdir(), key=lambda path: (re.sub(r"\d+", lambda n: n[0].zfill(20), path.name), path.name))
