"""Draws swept outputs as curves with error bands."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from rbmc.api.result import Estimate, Result

_BAND = 2  # times the rmse
_MOST_PANELS, _MOST_CURVES, _MOST_MARKED, _COLUMNS = 12, 10, 25, 3


def _panel(axes: Any, title: str, estimate: Estimate, sweeps: Mapping[str, Any]) -> None:
    """Draws an estimate against its longest sweep, with a curve for some values of the others."""
    along = max(sweeps, key=lambda name: len(sweeps[name]))
    order, others = np.argsort(sweeps[along]), [name for name in sweeps if name != along]
    values, errors = (
        np.moveaxis(np.asarray(array), list(sweeps).index(along), -1)[..., order]
        for array in (estimate.estimate, estimate.rmse)
    )
    indices = list(np.ndindex(values.shape[:-1]))
    shown = np.linspace(0, len(indices) - 1, min(len(indices), _MOST_CURVES)).round().astype(int)
    x, marker = sweeps[along][order], "o" if len(order) <= _MOST_MARKED else ""
    for number, colour in zip(
        shown, colormaps["viridis"](np.linspace(0.1, 0.85, len(shown))), strict=True
    ):
        y, band = values[indices[number]], _BAND * errors[indices[number]]
        label = ", ".join(
            f"{n} = {sweeps[n][i]:g}" for n, i in zip(others, indices[number], strict=True)
        )
        axes.plot(x, y, color=colour, marker=marker, markersize=3, label=label)
        axes.fill_between(x, y - band, y + band, color=colour, alpha=0.25, linewidth=0)
    axes.set(title=title, xlabel=along)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    if others:
        axes.legend(frameon=False, fontsize="small")


def figure_of(result: Result) -> Figure:
    """Gives a panel to each of the first swept outputs and sensitivities."""
    panels = [
        (f"{name}, by {by}" if by else name, estimate, output.axes)
        for name, output in result.outputs.items()
        for by, estimate in {"": output, **output.sensitivities}.items()
        if 0 < len(output.axes) == np.ndim(estimate.estimate)
    ][:_MOST_PANELS]
    columns, rows = min(len(panels), _COLUMNS), math.ceil(len(panels) / _COLUMNS)
    figure = Figure(figsize=(5.5 * columns, 4 * rows + 0.3), layout="constrained")
    for number, panel in enumerate(panels, 1):
        _panel(figure.add_subplot(rows, columns, number), *panel)
    verdict = "" if result.converged else " The run has not converged."
    figure.supxlabel(
        f"The bands are {_BAND} times the rmse on each side.{verdict}", fontsize="small"
    )
    return figure
