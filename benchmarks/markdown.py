"""Tables and figures as the benchmark page shows them."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

FOLDER_VARIABLE = "BENCHMARK_FOLDER"  # where the page is


class Panel(NamedTuple):
    x_label: str
    y_label: str
    x: Sequence[float]
    curves: Mapping[str, Sequence[float]]
    x_scale: str = "linear"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Floats get three significant digits."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(number, line)) + " |" for line in lines)


def number(value: object) -> str:
    if isinstance(value, float) and math.isfinite(value):
        return f"{float(f'{value:.3g}'):,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def figure(name: str, caption: str, panels: Sequence[Panel]) -> str:
    """Saves the panels side by side, with logarithmic y axes and one legend, and returns the link."""
    from matplotlib.figure import Figure

    drawing = Figure(figsize=(1.6 + 3.6 * len(panels), 3.2), layout="constrained")
    labels = list(dict.fromkeys(label for panel in panels for label in panel.curves))
    lines = {}
    for axes, panel in zip(drawing.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        for label, values in panel.curves.items():
            index = labels.index(label)
            (lines[label],) = axes.plot(panel.x, values, color=f"C{index}", marker="osv^Dx+"[index % 7], markersize=4)
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label, xscale=panel.x_scale, yscale="log")
        axes.grid(alpha=0.3)
        _leave_out_zeros(axes, panel)
    drawing.legend(lines.values(), lines.keys(), loc="outside right upper", frameon=False)
    path = Path(os.environ[FOLDER_VARIABLE], "images", f"benchmark_{name}.png")
    path.parent.mkdir(parents=True, exist_ok=True)
    drawing.savefig(path, dpi=90)
    return f"![{caption}](images/{path.name})"


def _leave_out_zeros(axes: Any, panel: Panel) -> None:
    """A value that is zero but for rounding would flatten the rest; its curve runs off the bottom instead."""
    values = sorted(value for curve in panel.curves.values() for value in curve if math.isfinite(value))
    shown = [value for value in values if value > 1e-4 * values[len(values) // 2]]
    axes.set_ylim(shown[0] / 1.3, shown[-1] * 1.3)


def paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))
