"""Which paths are bags, which are cloud files, and which are folders of either."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

BAG_SUFFIXES = (".mcap", ".db3", ".bag", ".mcap.zstd", ".db3.zstd", ".bag.active")
TEXT_SUFFIXES = (".xyz", ".xyzn", ".xyzrgb", ".txt", ".csv", ".tsv", ".pts", ".asc", ".dat")
CLOUD_SUFFIXES = (".pcd", ".ply", ".obj", ".npy", ".bin", *TEXT_SUFFIXES)
_SPLIT_NAME = re.compile(r"(.*)_(\d+)\.\D[\w.]*")


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.name.lower().endswith(BAG_SUFFIXES)


def is_recording_name(path: Path) -> bool:
    """Hidden files are left out: macOS puts a `._` twin beside each file that it copies."""
    return path.name.lower().endswith(BAG_SUFFIXES + CLOUD_SUFFIXES) and not path.name.startswith(".")


def storage_files(folder: Path) -> list[Path]:
    """A recorder killed while it compresses leaves a file in both forms; the plain one is whole."""
    files = [path for path in _listing(folder) if is_recording_name(path) and is_bag(path) and path.is_file()]
    plain = set(files)
    return [file for file in files if not (file.suffix == ".zstd" and file.with_suffix("") in plain)]


def expanded(names: Iterable[str]) -> Iterator[str]:
    """The inputs, with each folder that is not itself a bag replaced by the recordings below it."""
    for name in names:
        yield from [str(path) for path in _recordings_below(Path(name))] or [name]


def _recordings_below(folder: Path) -> Iterator[Path]:
    try:
        entries = _listing(folder) if folder.is_dir() and not _is_bag_folder(folder) else []
        for entry in entries:
            if not entry.is_dir():
                yield from [entry] if is_recording_name(entry) else []
            elif _is_bag_folder(entry):
                yield entry
            elif not entry.is_symlink() and not entry.name.startswith("."):
                yield from _recordings_below(entry)
    except OSError:
        yield folder  # reading it will name the cause


def _is_bag_folder(folder: Path) -> bool:
    """It has metadata, or holds nothing but the numbered files of one recording."""
    files = storage_files(folder)
    has_others = any(path.is_dir() or (is_recording_name(path) and not is_bag(path)) for path in folder.iterdir())
    if (folder / "metadata.yaml").exists():  # data sets have files of that name too
        return bool(files) or not has_others
    if not files or has_others:
        return False
    splits = [match for file in files if (match := _SPLIT_NAME.fullmatch(file.name))]
    if len(splits) < len(files) or len({split[1] for split in splits}) > 1:
        return len(files) == 1
    return splits[0][1] == folder.resolve().name or int(splits[0][2]) == 0


def _listing(folder: Path) -> list[Path]:
    """In the order that people count: 2 before 10."""
    return sorted(folder.iterdir(), key=lambda path: (re.sub(r"\d+", lambda n: n[0].zfill(20), path.name), path.name))
