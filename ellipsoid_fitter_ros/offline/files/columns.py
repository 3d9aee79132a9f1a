"""Every file is a table. This chooses its x, y, z and labels: as the user says, or else as the header does."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ellipsoid_fitter_ros.arrays import Labels, as_labels
from ellipsoid_fitter_ros.offline.errors import ChoiceError, RecordingError
from ellipsoid_fitter_ros.offline.files.guesses import CHOOSE, Sample, likely_places

UNIT = re.compile(r"\s*(?!.[xyzXYZ012][)\]])(\([^()]*\)|\[[^\[\]]*\])")  # but (x) and [0] are axes
_SURVEYED = dict.fromkeys(("e", "east", "easting"), "x") | dict.fromkeys(("n", "north", "northing"), "y")
_SURVEYED |= dict.fromkeys(("h", "u", "up", "height", "elev", "elevation", "alt", "altitude"), "z")
# What is left of a name without its axis, from the surest: x; x_m; pos.x, Points:0; Ouster's first return; mx; any.
_STEMS = ("", "(in)?[mck]?m|coord.*|axis|raw", "p|pts|xyz|(pos|point|vert).*|.*(position|points?)", "1", "m", ".*")
_NO_POSITION = re.compile("[nqv]|.*(norm|vel|sigma|std|err|colou?r|rgb).*")


@dataclass(frozen=True, eq=False)
class CloudFile:
    points: NDArray[np.floating[Any]]  # (n, 3); float32 stays so, which tells how it was rounded
    viewpoint: tuple[float, ...] | None = None  # None where the format does not tell
    labels: Labels | None = None
    columns: str = ""  # which are x, y and z, if there was a choice


@dataclass(frozen=True)
class Request:
    """What the user says of a file. A column is given by its name, or by its position from 1."""

    columns: tuple[str, ...] = ()
    layout: str = ""  # of a raw file
    label_field: str = ""


class Choice:
    """`names` is empty for a column that has none. `sample` gives the columns to guess from, if guessing is allowed."""

    def __init__(self, names: Sequence[str], request: Request, sample: Callable[[], Sample] | None = None) -> None:
        named = [_place(each, names, "--columns") for each in request.columns] or axis_places(names)
        if not named and sample is None:
            raise RecordingError(f"the header does not name x, y and z, but {_listed(names)}; {CHOOSE}")
        self.places = named or likely_places(sample() if sample else {})
        if len(set(self.places)) < 3:
            raise ChoiceError(f"--columns {','.join(request.columns)} names one column twice")
        titles = [(named and names[place]) or str(place + 1) for place in self.places]
        is_plain = "".join(titles).lower() == "xyz" or (not named and len(names) == 3)
        self.text = "" if is_plain and not request.columns else ", ".join(titles)
        self.places += [_place(request.label_field, names, "scene.label_field")] if request.label_field else []

    def cloud(self, columns: Sequence[NDArray[Any]], viewpoint: tuple[float, ...] | None = None) -> CloudFile:
        """From the columns at `places`."""
        if any(column.dtype.kind not in "fiu" for column in columns[:3]):
            raise RecordingError("x, y and z must be real numbers")
        points = np.stack(columns[:3], axis=-1).reshape(-1, 3)
        points = points if points.dtype in ("f4", "f8") else points.astype(float)
        labels = as_labels(columns[3].reshape(-1), len(points)) if len(columns) > 3 else None
        return CloudFile(points, viewpoint, labels, self.text)


def axis_triples(names: Sequence[str]) -> dict[str, list[int]]:
    """The places of names that differ only in x, y and z, under what they share. A name used twice adds a place."""
    plain = [re.sub(r"(:|\[|(?<=points)_)([012])]?$", lambda end: "xyz"[int(end[2])], _plain(name)) for name in names]
    found: dict[tuple[str, str], list[tuple[str, int]]] = {}
    for place, name in enumerate(plain):
        for axis in re.finditer("[xyz]", name):
            found.setdefault((name[: axis.start()], name[axis.end() :]), []).append((axis[0], place))
        if name in _SURVEYED and _SURVEYED[name] not in plain:
            found.setdefault(("", ""), []).append((_SURVEYED[name], place))
    whole = {"".join(stem): sorted(axes) for stem, axes in found.items() if len(dict(axes)) == 3}
    return {stem: [at for _, at in axes] for stem, axes in whole.items() if not _NO_POSITION.fullmatch(_letters(stem))}


def axis_places(names: Sequence[str]) -> list[int]:
    """Empty unless the names give each axis a column."""
    triples = axis_triples(names)
    for stem in _STEMS:
        places = [place for key, each in triples.items() if re.fullmatch(stem, _letters(key)) for place in each]
        if len(places) > 3:
            raise RecordingError(f"several columns could be x, y or z: {_listed([names[k] for k in places])}; {CHOOSE}")
        if places:
            return places
    return []


def _place(wanted: str, names: Sequence[str], option: str) -> int:
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    places = [k for k, name in enumerate(names) if name == wanted]
    places = places or [k for k, name in enumerate(names) if name and _plain(name) == _plain(wanted)]
    if len(places) != 1:
        choices = f"{_listed(names)}, or " * any(names) + f"the positions 1 to {len(names)}"
        raise ChoiceError(f"{option}: {len(places) or 'no'} fields are named {wanted!r}; choose from {choices}")
    return places[0]


def _plain(name: str) -> str:
    return UNIT.sub("", name[:100]).strip().lower()


def _letters(stem: str) -> str:
    return re.sub(r"[\W_]", "", stem)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(filter(None, names))[:400] or "nothing"
