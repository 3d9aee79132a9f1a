"""The table of results: every row for a pipe, and for a terminal what fits its width and a screen or two."""

import math
import textwrap
from collections import Counter

from ellipsoid_fitter_ros.offline.records import Record, surface_quality

_PIPED_WIDTHS = {"time/s": 8, "status": 6, "id": 4, "centre x, y, z": 29, "semi-axes": 27, "sigma": 8, "seen": 4}
_PIPED_WIDTHS |= {"ellipsoid": 9, "bounds": 6}
_DISPENSABLE = ("bounds", "sigma", "seen", "status", "id", "time/s")  # on a narrow terminal, in this order
_MOST_OBSTACLES = 4  # rows of a cloud for what is neither an ellipsoid nor labelled
_MOST_LINES = 30  # of an input; the clouds after them are summed up


class Table:
    """Of one input. Rows come at once, so that a long bag shows results from its start. `width` is None for a pipe."""

    def __init__(self, first: Record, width: int | None, labelled: bool) -> None:
        self.input, self._first_ns, self._width = first["input"], first["record_ns"], width
        self._widths = _PIPED_WIDTHS | {"label": 5} if labelled else _PIPED_WIDTHS
        self._headings, self._source, self._room = "", "", _MOST_LINES if width else math.inf
        self._statuses: Counter[str] = Counter()  # of the clouds that are summed up
        self._counts: set[tuple[int, int]] = set()
        self._last_time = self._last_failure = ""

    def lines(self, record: Record) -> list[str]:
        objects = sorted(record["ellipsoids"], key=_rank)
        self._last_time = f"{(record['record_ns'] - self._first_ns) / 1e9:.3f}"
        if self._room <= 0:
            self._statuses[record["status"]] += 1
            self._counts.add((len(objects), sum(found["is_ellipsoid"] for found in objects)))
            self._last_failure = record["detail"] if record["status"] == "FAILED" else self._last_failure
            return []
        sought = sum(found["is_ellipsoid"] or found["label"] is not None for found in objects)
        rest = objects[sought + _MOST_OBSTACLES :] if self._width else []
        headings, *rows = self._aligned(_rows(objects[: len(objects) - len(rest)], self._last_time, record["status"]))
        lines = [] if self._headings else self._wrapped(self.input)
        lines += self._wrapped(f"x, y, z are the columns {record['columns']}") if record["columns"] else []
        lines += [headings] if not self._headings or (rows and headings != self._headings) else []
        if record["source"] != self._source and not self.input.endswith(record["source"]):
            lines += self._wrapped(f"{record['source']} in {record['frame_id'] or 'no frame'}")
        lines += rows or self._wrapped(f"{self._last_time:>8} {record['status']:<6} {record['detail']}".rstrip())
        if rows and self._width:
            more = f"and {len(rest):,} smaller obstacles in {sum(each['bound_count'] for each in rest):,} bounds"
            lines += self._wrapped("; ".join(filter(None, [more if rest else "", record["detail"]])))
        self._headings, self._source = headings if rows else self._headings or headings, record["source"]
        self._room -= len(lines)
        return lines

    def last_lines(self) -> list[str]:
        if not self._statuses:
            return []
        statuses = ", ".join(f"{count:,} {status}" for status, count in self._statuses.most_common())
        objects, ellipsoids = (" to ".join(map(str, sorted({min(n), max(n)}))) for n in zip(*self._counts, strict=True))
        failure = f" The last failure: {self._last_failure}." if self._last_failure else ""
        return self._wrapped(
            f"Up to {self._last_time} s, {self._statuses.total():,} more ({statuses}), with objects: {objects}, "
            f"ellipsoids: {ellipsoids}.{failure} A pipe or --csv gets every row."
        )

    def _aligned(self, rows: list[dict[str, str]]) -> list[str]:
        rows = [{name: name for name in self._widths}, *rows]
        widths = dict(self._widths)
        if self._width and sum(widths.values()) + len(widths) > self._width:
            widths = dict.fromkeys(widths, 0)
        if self._width:
            widths = {name: max(least, *(len(row[name]) for row in rows)) for name, least in widths.items()}
            for name in _DISPENSABLE:
                if sum(widths.values()) + len(widths) - 1 > self._width:
                    del widths[name]
        return [" ".join(row[name].rjust(width) for name, width in widths.items()) for row in rows]

    def _wrapped(self, text: str) -> list[str]:
        return textwrap.wrap(text, self._width, break_on_hyphens=False) if self._width else [text]


def _rank(found: Record) -> tuple[object, ...]:
    size = 0 if found["is_ellipsoid"] else found["point_count"]  # ellipsoids keep their order from cloud to cloud
    return found["label"] is None, found["label"], not found["is_ellipsoid"], -size, found["id"]


def _rows(objects: list[Record], time: str, status: str) -> list[dict[str, str]]:
    style = _length_style(max(objects[0]["semi_axes"])) if objects else ""
    rows: list[dict[str, str]] = []
    for found in objects:
        sigma, coverage = surface_quality(found)
        rows.append(
            {
                "time/s": "" if rows else time,
                "status": ("" if rows else status).ljust(6),
                "id": str(found["id"]),
                "centre x, y, z": " ".join(f"{value:7{style}}" for value in found["center"]),
                "semi-axes": " ".join(f"{value:6{style}}" for value in found["semi_axes"]),
                "sigma": "-" if sigma is None else f"{sigma:.2g}",
                "seen": "hid" if not found["point_count"] else "-" if coverage is None else f"{coverage:.0%}",
                "ellipsoid": "yes" if found["is_ellipsoid"] else "no",
                "bounds": str(found["bound_count"]),
                "label": "-" if found["label"] is None else str(found["label"]),
            }
        )
    return rows


def _length_style(size: float) -> str:
    """A precision that suits the first object, whatever the unit."""
    if not 1e-4 < size < 1e6:
        return ".2e"
    return f".{min(max(3 - math.floor(math.log10(size)), 1), 4 + (size < 0.01))}f"
