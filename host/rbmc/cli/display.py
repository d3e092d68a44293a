"""Shows progress on standard error, and results on standard output."""

import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any, Self

from rbmc.api.result import Result, rows_of
from rbmc.errors import printable
from rbmc.mlmc.observer import Observer

_LONG_SECONDS, _MOST_ROWS = 60, 400
_UNITS = (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))


def duration(seconds: float) -> str:
    for unit, length in _UNITS:
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.0f} s"


def show_note(text: str) -> None:
    print(f"note: {printable(text)}", file=sys.stderr, flush=True)


class ProgressLine(Observer):
    """This shows a bar on a terminal, and elsewhere a line for each stage."""

    def __init__(self) -> None:
        self._stage, self._announced = "", _LONG_SECONDS / 4
        self._bar: Any = None
        self._shown: set[str] = set()

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            from rich.console import Console  # slow to import
            from rich.progress import BarColumn, Progress, TextColumn

            console = Console(
                stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True
            )
            columns = (
                TextColumn("{task.description}", markup=False),
                BarColumn(),
                TextColumn("{task.fields[left]}"),
            )
            self._bar = Progress(*columns, console=console, transient=True)
            self._task = self._bar.add_task("", total=None, left="")
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar:
            self._bar.stop()

    def stage(self, text: str) -> None:
        text = printable(text)
        if self._bar:
            self._bar.update(self._task, description=text)
        elif text != self._stage:
            print(text, file=sys.stderr, flush=True)
        self._stage = text

    def warn(self, text: str) -> None:
        if text in self._shown:  # the result repeats the notes from before the run
            return
        self._shown.add(text)
        if self._bar:
            self._bar.console.print(f"note: {printable(text)}", style="yellow")
        else:
            show_note(text)

    def progress(self, fraction: float, seconds_left: float | None) -> None:
        if self._bar:
            left = {} if seconds_left is None else {"left": f"{duration(seconds_left)} left"}
            self._bar.update(self._task, total=1, completed=fraction, **left)
        if seconds_left is None:
            return
        if seconds_left > 4 * self._announced:
            self._announced = seconds_left
            self.warn(
                f"the expected time is about {duration(seconds_left)}; a larger --rmse takes far "
                "less, and --max-time sets a limit"
            )


def with_error(value: float, error: float) -> str:
    """Formats the value down to the error's second digit."""
    if not 0 < error < math.inf:
        return f"{value:.12g} ± {error:g}"
    places = 1 - math.floor(math.log10(error))
    if 0 <= places <= 8:
        return f"{value:.{places}f} ± {error:.{places}f}"
    digits = places + math.floor(math.log10(abs(value) or error))
    return f"{value:.{min(16, max(digits, 0))}e} ± {error:.1e}"


def show_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [headers, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    heading, *body = ("   ".join(map(str.rjust, line, widths)) for line in lines)
    rule = "─" if sys.stdout.encoding.lower().startswith("utf") else "-"
    print(heading, rule * len(heading), *body, sep="\n")


def _texts(row: dict[str, Any], form: str) -> dict[str, str]:
    return {key: format(v, form) if isinstance(v, float) else v or "" for key, v in row.items()}


def _show_quantities(result: Result) -> None:
    has_bounds = any(output.lower is not None for output in result.outputs.values())

    def cells(row: dict[str, Any]) -> dict[str, str]:
        estimate, std_error, bias, rmse = map(row.pop, ("estimate", "std_error", "bias", "rmse"))
        bounds = {name: row.pop(name) for name in ("lower", "upper") if has_bounds}
        figures = {"standard error": f"{std_error:.2g}", "bias": f"{bias:.2g}"}
        return (
            _texts(row, ".10g")
            | {"estimate": with_error(estimate, rmse)}
            | figures
            | _texts(bounds, ".6g")
        )

    rows = list(map(cells, rows_of(result)))
    show_table(list(rows[0]), (list(row.values()) for row in rows[:_MOST_ROWS]))
    if rows[_MOST_ROWS:]:
        print(f"and {len(rows) - _MOST_ROWS:,} more rows, which --csv and --json give")
    print()


def show_result(result: Result) -> None:
    verdict = "" if result.converged else "   NOT CONVERGED"
    shape = getattr(result.estimate, "shape", ())
    if shape:
        print(f"estimate  {' by '.join(map(str, shape))} entries, below{verdict}")
    else:
        print(f"estimate  {with_error(result.estimate, result.rmse)}{verdict}")
        print(f"rmse      standard error {result.std_error:.2g}, bias {result.bias:.2g}")
        if result.lower is not None and result.upper is not None:
            lower, upper = (with_error(b, result.std_error) for b in (result.lower, result.upper))
            print(f"bounds    lower {lower}, upper {upper}")
    print(
        f"run       engine {result.engine}, seed {result.seed}, {result.steps:.3g} steps, "
        f"{result.random_bits:.3g} random bits\n"
    )
    if not result.levels:
        return
    if shape or len(result.outputs) > 1 or result.sensitivities:
        _show_quantities(result)
    show_table(
        ("level", "samples", "mean", "variance", "correction", "its samples"),
        (
            (
                f"{level.level}, stratified" if level.stratified else str(level.level),
                f"{level.samples:,}",
                f"{level.mean:.6g}",
                f"{level.variance:.3g}",
                f"{level.correction:.2g}" if level.correction_samples else "-",
                f"{level.correction_samples:,}" if level.correction_samples else "-",
            )
            for level in result.levels
        ),
    )
