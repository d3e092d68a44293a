"""Defines the command that draws paths."""

import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import click

from rbmc.api.progress import show_note
from rbmc.cli import arguments
from rbmc.cli.arguments import PATH, option, writing
from rbmc.errors import InputError, missing_extra

if TYPE_CHECKING:
    from rbmc.api.sampling import Sample
    from rbmc.problem.definition import Problem

_PICTURES = (".png", ".svg", ".pdf")
_HISTOGRAM_COUNT = 100_000
_MOST_PANELS = 4  # for the first states of a system


def _write_csv(drawn: "Sample", states: Sequence[str], file: IO[str]) -> None:
    """Writes a column of normals, or a row for each node with a column for each
    sample and state."""
    import numpy as np

    if drawn.values.ndim == 1:
        np.savetxt(file, drawn.values, "%.17g", header="y", comments="")
        return
    nodes = np.arange(1, drawn.values.shape[1] + 1) if drawn.times is None else drawn.times
    names = ["i" if drawn.times is None else "t"]
    if nodes.ndim > 1:
        names = [f"t{axis + 1}" for axis in range(nodes.shape[1])]
    prefixes = [f"{state}_" for state in states] or ["x"]
    names += [f"{prefix}{n + 1}" for n in range(len(drawn.values)) for prefix in prefixes]
    table = np.column_stack([nodes, drawn.values.swapaxes(0, 1).reshape(len(nodes), -1)])
    np.savetxt(file, table, "%.17g", ",", header=",".join(names), comments="")


def _plot(drawn: "Sample", states: Sequence[str], path: Path, name: str | None) -> None:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise missing_extra(error, "a plot", "plot") from None
    figure = Figure(figsize=(7, 4), layout="constrained")
    values, times = drawn.values, drawn.times
    panels = figure.subplots(min(len(states), _MOST_PANELS) or 1, squeeze=False, sharex=True)[:, 0]
    axes = panels[0]
    axes.set_title(f"{len(values):,} paths" if name else f"{drawn.bits:,} random bits a sample")
    if states:
        for number, panel in enumerate(panels):
            panel.plot(times, values[:, :, number].T, linewidth=1)
            panel.set(ylabel=states[number])
        panels[-1].set(xlabel="t")
    elif values.ndim == 1:
        axes.hist(values[abs(values) < math.inf], bins=101)
        axes.set(
            xlabel=f"the random number within the output {name}" if name else "", ylabel="count"
        )
    elif times is None:
        axes.plot(range(1, values.shape[1] + 1), values.T, ".")
        axes.set(xlabel="i", ylabel="coefficient", xscale="log")
    elif times.ndim == 1:
        axes.plot(times, values.T, linewidth=1)
        axes.set(xlabel="t", ylabel="x")
    elif times.shape[1] == 2:
        figure.colorbar(axes.tripcolor(times[:, 0], times[:, 1], values[0], shading="gouraud"))
    else:
        raise InputError("output: a plot shows two dimensions at most; write .npy or .csv")
    figure.savefig(path, dpi=120)


def _values(
    problem: "Problem | None", name: str, count: int, level: int | None, seed: int, **others: Any
) -> Any:
    from rbmc.api.histogram import output_values

    if problem is None:
        raise InputError("histogram: needs a problem file; name one")
    for key in (key for key, value in others.items() if value):
        raise InputError(f"{key}: does not apply to a histogram; leave it out")
    return output_values(problem, name, count, level, seed)


@click.command()
@click.argument("file", type=PATH, required=False)
@option("--count", type=int, help="How many to draw: 1, or 100,000 for a histogram.")
@option("--histogram", metavar="OUTPUT", help="Instead, draw this output's random number.")
@option("--level", type=int, help="2^level steps or terms; 6 by default.")
@option("--bits", type=int, help="Random bits in a normal or a Milstein increment.")
@option("--bridge-level", default=0, help="Fill in Milstein steps with bridges.")
@arguments.extra_bits_option
@option("--cell-means", is_flag=True, help="Use each cell's mean, not its midpoint.")
@arguments.seed_option
@arguments.overrides_option
@option("--output", type=PATH, help=".npy, .csv, .png, .svg or .pdf; by default CSV is printed.")
def sample(
    file: Path | None,
    count: int | None,
    histogram: str | None,
    overrides: list[str],
    output: Path | None,
    **others: Any,
) -> None:
    """Draw random-bit approximations of the process in FILE, or without one, p-bit normals."""
    import numpy as np

    from rbmc.api import sampling
    from rbmc.problem.definition import notes_of, resolve

    suffix = output.suffix.lower() if output else ".csv"
    if suffix not in (".npy", ".csv", *_PICTURES):
        raise InputError(f"output: must end in .npy, .csv or one of {', '.join(_PICTURES)}")
    problem = arguments.load_problem(file, overrides) if file else None
    for note in notes_of(problem) if problem else ():
        show_note(note)
    if overrides and not problem:
        show_note("--set: changes nothing without a problem file")
    count = (_HISTOGRAM_COUNT if histogram else 1) if count is None else count
    if histogram is None:
        drawn = sampling.sample(problem, count=count, **others)
    else:
        drawn = sampling.Sample(_values(problem, histogram, count, **others), None, 0)
    states = getattr(resolve(problem)[0], "names", ()) if problem and not histogram else ()
    if output is None:
        _write_csv(drawn, states, sys.stdout)
    else:
        with writing("output", output):
            if suffix in _PICTURES:
                _plot(drawn, states, output, histogram)
            elif suffix == ".npy":
                with output.open("wb") as binary:
                    np.save(binary, drawn.values)
            else:
                with output.open("w", encoding="utf-8") as text:
                    _write_csv(drawn, states, text)
    if not histogram:
        print(f"{drawn.bits} random bits a sample, {drawn.bits * count} in all", file=sys.stderr)
