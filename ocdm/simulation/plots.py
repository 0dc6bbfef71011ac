"""Curves and histograms of simulated points."""

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ocdm.output import save_output
from ocdm.simulation import names
from ocdm.simulation.point import Point

SUFFIXES = (".png", ".svg", ".pdf")
_TITLE_LETTERS = 150  # in a line across three panels
_LEGEND_ROW_INCHES = 0.19
_FIRST_PASS = {"linestyle": ":", "markerfacecolor": "white"}  # a lone point has no line to tell it by
_COLOURS, _MARKERS = 10, "osD^P*"  # the marker changes once the colours are used up


def panels(count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(5.2 * count, 4.4), layout="constrained")
    row = list(figure.subplots(1, count, squeeze=False)[0])
    for axes in row:
        axes.set(yscale="log", axisbelow=True)
        axes.grid(which="both", color="#e6e8eb")
    return figure, row


def draw_curve(axes: Axes, points: Sequence[Point], rate: Callable[[Point], float], **style: Any) -> None:
    """Points without errors have no place on a logarithmic axis, and are left out."""
    shown = sorted((point.ebn0_db, rate(point)) for point in points if rate(point) > 0)
    style = {"marker": "o", "markersize": 3.5, "linewidth": 1.3, **style}
    axes.plot(*np.reshape(shown, (-1, 2)).T, **style)
    axes.set_xlabel("Eb/N0 (dB)")


def draw_histograms(axes: Axes, points: Sequence[Point], labels: Sequence[str]) -> None:
    numbers = np.arange(1, max(len(point.errors_by_iteration) for point in points) + 1)
    width = 0.8 / len(points)
    axes.set_ylim(0.5 / max(point.frames for point in points), 2)
    for index, (point, label) in enumerate(zip(points, labels, strict=True)):
        shares = [point.iterations.get(str(number), 0) / point.frames for number in numbers]
        axes.bar(numbers - 0.4 + (index + 0.5) * width, shares, width, label=label)
    axes.set(xlabel="iterations", ylabel="share of frames", xticks=numbers)


def overview(curves: Sequence[Sequence[Point]]) -> Figure:
    """FER with its intervals, BER, and the iterations at each curve's middle point. Dotted is the first iteration."""
    figure, (fer, ber, histogram) = panels(3)
    title, labels = _captions([points[0] for points in curves])
    figure.suptitle(textwrap.fill(title, _TITLE_LETTERS))
    for index, points in enumerate(curves):
        colour = f"C{index % _COLOURS}"
        style = {"color": colour, "marker": _MARKERS[index // _COLOURS % len(_MARKERS)]}
        draw_curve(fer, points, lambda point: point.fer, label=labels[index], **style)
        draw_curve(ber, points, lambda point: point.ber, **style)
        if len(points[0].errors_by_iteration) > 1:
            draw_curve(fer, points, lambda point: point.fer_by_iteration[0], **_FIRST_PASS, **style)
            draw_curve(ber, points, lambda point: point.ber_by_iteration[0], **_FIRST_PASS, **style)
        for point in points:
            low, high = point.fer_interval
            fer.plot([point.ebn0_db] * 2, [low or high, high], color=colour, marker="_" if low else "v", alpha=0.6)
    fer.set(ylabel="FER, with 95% intervals (triangle: no errors)")
    if any(len(points[0].errors_by_iteration) > 1 for points in curves):
        draw_curve(fer, [], lambda point: 0, color="grey", label="after the first iteration", **_FIRST_PASS)
    _legend_below(figure, fer)
    ber.set(ylabel="BER")
    if not any(point.bit_errors_by_iteration[0] for points in curves for point in points):
        ber.set_ylim(1e-6, 1)
    middles = [points[len(points) // 2] for points in curves]
    draw_histograms(histogram, middles, labels)
    levels = dict.fromkeys(f"{point.ebn0_db:.3g}" for point in middles)
    histogram.set(xlabel=f"iterations, at an Eb/N0 of {', '.join(levels)} dB")
    return figure


def _legend_below(figure: Figure, axes: Axes) -> None:
    """The figure grows by its height, so that it covers no curve however many there are."""
    handles, labels = axes.get_legend_handles_labels()
    columns = max(1, min(3, _TITLE_LETTERS // max(map(len, labels))))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, fontsize="small", frameon=False)
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_INCHES * math.ceil(len(labels) / columns))


def _captions(points: Sequence[Point]) -> tuple[str, list[str]]:
    """A title with the conditions that all curves share, and a label for each with the rest."""
    conditions = [[phrase.replace("$", r"\$") for phrase in names.conditions(point.system)] for point in points]
    shared = [phrase for phrase in conditions[0] if all(phrase in others for others in conditions)]
    labels = [
        ", ".join([point.label, *(phrase for phrase in own if phrase not in shared)])
        for point, own in zip(points, conditions, strict=True)
    ]
    return ", ".join(shared), labels


def save_figure(figure: Figure, path: Path) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=110)
    save_output(path, image.getvalue())
