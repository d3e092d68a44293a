"""Shows results on standard output."""

import sys
from collections.abc import Iterable, Sequence

from rbmc.api.result import Result, texts_of
from rbmc.presentation import with_error

_MOST_ROWS = 400


def show_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [headers, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    heading, *body = ("   ".join(map(str.rjust, line, widths)) for line in lines)
    rule = "─" if sys.stdout.encoding.lower().startswith("utf") else "-"
    print(heading, rule * len(heading), *body, sep="\n")


def _show_quantities(result: Result) -> None:
    rows = texts_of(result)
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
        name = f", of {next(iter(result.outputs))}" if len(result.outputs) > 1 else ""
        print(f"estimate  {with_error(result.estimate, result.rmse)}{name}{verdict}")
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
