"""Draws the plots of a diagnosis. None of the user's text goes into them."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from rbmc.api.diagnosis import Diagnosis

_Curves = Mapping[str, tuple[Sequence[float], Sequence[float]]]


def _panel(axes: Any, title: str, curves: _Curves, xlabel: str = "level", log: bool = True) -> None:
    shown = False
    for label, (x, y) in curves.items():
        sizes = np.abs(np.array(y, float))
        visible = sizes > 0 if log else np.isfinite(sizes)
        if visible.any():
            axes.plot(np.array(x)[visible], sizes[visible], "o-", markersize=4, label=label)
            shown = True
    axes.set(title=title, xlabel=xlabel, yscale="log" if log and shown else "linear")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    if xlabel == "level":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    if shown and len(curves) > 1:
        axes.legend(frameon=False, fontsize="small")


def svg(diagnosis: Diagnosis) -> str:
    def by_level(name: str, first: int = 0) -> tuple[list[float], list[float]]:
        levels = diagnosis.levels[first:]
        return [level.level for level in levels], [getattr(level, name) for level in levels]

    figure = Figure(figsize=(12, 6.4), layout="constrained")
    panels = iter(figure.subplots(2, 4).flat)
    for title, name in (("Variance", "variance"), ("Size of the mean", "mean")):
        curves = {
            "fine": by_level(f"fine_{name}"),
            "difference": by_level(name, 1),
            "correction": by_level(f"correction_{name}"),
        }
        _panel(next(panels), title, curves)
    _panel(next(panels), "Kurtosis", {"": by_level("kurtosis", 1)}, log=False)
    consistency = {"": by_level("consistency", 1)}
    _panel(next(panels), "Consistency (below 1 is good)", consistency, log=False)
    _panel(next(panels), "One sample", {"bits": by_level("bits"), "steps": by_level("cost")})
    costs = diagnosis.costs
    samples = {f"eps {p.eps:.2g}": (list(p.samples), list(p.samples.values())) for p in costs}
    _panel(next(panels), "Samples", samples)
    eps = [point.eps for point in costs]
    scaled = {
        "plain": (eps, [point.eps**2 * point.plain_cost for point in costs]),
        "multilevel": (eps, [point.eps**2 * point.cost for point in costs]),
    }
    _panel(next(panels), "Cost times eps²", scaled, "eps")
    _panel(next(panels), "Saving", {"": (eps, [point.saving for point in costs])}, "eps")
    return _as_svg(figure)


def exercise_svg(dates: Sequence[float], states: Sequence[float], exercises: Any) -> str:
    """Draws where the holder exercises, among the states that paths reach."""
    figure = Figure(figsize=(12, 4), layout="constrained")
    axes, grid = figure.subplots(), np.array(states)
    for date, row in zip(dates, exercises, strict=True):
        ends = np.flatnonzero(np.diff(np.pad(np.array(row, int), 1))).reshape(-1, 2)
        axes.vlines(
            [date] * len(ends), grid[ends[:, 0]], grid[ends[:, 1] - 1], color="C0", linewidth=2
        )
    axes.set(
        title="Exercise boundary: the holder exercises on the lines", xlabel="t", ylabel="state"
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return _as_svg(figure)


def _as_svg(figure: Figure) -> str:
    text = io.StringIO()
    with matplotlib.rc_context({"svg.hashsalt": "rbmc"}):
        metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(text, format="svg", metadata=metadata)
    return text.getvalue()[text.getvalue().index("<svg") :]
