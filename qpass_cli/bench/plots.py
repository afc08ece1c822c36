"""Plots as PNG bytes."""

from __future__ import annotations

import io
from itertools import cycle

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qpass_cli.bench.result import Plot


def draw(plot: Plot) -> bytes:
    figure = Figure(figsize=(5.6, 3.9), dpi=130, layout="constrained")
    axes = figure.subplots()
    for name, marker in zip(dict.fromkeys(row[plot.by] for row in plot.rows), cycle("os^vDPX*"), strict=False):
        points = sorted((row[plot.x], row[plot.y]) for row in plot.rows if row[plot.by] == name)
        style = "--" if "bound" in str(name) or "exact" in str(name) else "-"
        marker = marker if len(points) < 30 else ""
        axes.plot(*zip(*points, strict=True), style, marker=marker, markersize=4, label=str(name))
    axes.set(xlabel=plot.x, ylabel=plot.y, yscale="log" if plot.log_y else "linear")
    axes.set_title(plot.title, parse_math=False)
    if all(isinstance(row[plot.x], int) for row in plot.rows):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)
    stream = io.BytesIO()
    figure.savefig(stream, format="png")
    return stream.getvalue()
