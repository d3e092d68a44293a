"""What a run returns. `rbmc run --json` prints the same fields."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from rbmc.errors import DeviceError
from rbmc.presentation import brief, html_table, with_error

_MOST_SHOWN = 40  # rows in a notebook
_BOUNDS = "lower", "upper"
_OPTIONAL = *_BOUNDS, "exercise"  # keys that JSON has only with early exercise


@dataclass(frozen=True)
class Level:
    """What a run found on one level."""

    level: int
    samples: int
    mean: float  # of fine minus coarse, or of the payoff on the first level; corrected
    variance: (
        float  # of one sample; with Sobol points, the samples times the variance of their mean
    )
    kurtosis: float  # from the samples in double precision; NaN if they did not vary
    correction: float  # the part of the mean that removes the error of the low precision
    correction_samples: int
    stratified: bool  # whether Sobol points carry most of its weight


class _Record:
    """Records are equal if their data are, though some of those be arrays."""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and plain_data(self) == plain_data(other)

    def __hash__(self) -> int:
        return hash(repr(plain_data(self)["estimate"]))


def _summary(found: Any) -> str:
    if shape := getattr(found.estimate, "shape", ()):
        return f"{' by '.join(map(str, shape))} entries"
    return with_error(found.estimate, found.rmse)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(_Record):
    """A value with its error bar. With sweeps, or by a curve's values, all four are arrays."""

    estimate: float
    std_error: float
    bias: float
    rmse: float

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {_summary(self)}>"


@dataclass(frozen=True, eq=False, repr=False)
class Output(Estimate):
    """The estimate of one output, with those of its derivatives."""

    sensitivities: Mapping[str, Estimate]
    axes: Mapping[str, Any] = field(default_factory=dict)  # the values of each sweep, in order
    # Of early exercise: what the fitted rule is worth, and what no rule exceeds.
    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Result(_Record):
    """The answer of a run. Its estimate and levels are those of the first output."""

    estimate: float
    std_error: float
    bias: float  # an estimate of its size
    rmse: float  # of the standard error and the bias together
    converged: bool  # all requested errors were reached, or the fixed plan completed
    engine: str
    seed: int
    random_bits: int
    steps: int  # fine and coarse, of all terms
    levels: tuple[Level, ...]
    notes: tuple[str, ...]  # what a reader of the estimate should know
    outputs: Mapping[str, Output] = field(default_factory=dict)
    sensitivities: Mapping[str, Estimate] = field(default_factory=dict)
    lower: float | None = None
    upper: float | None = None

    def _facts(self) -> list[tuple[str, str]]:
        verdict = "converged" if self.converged else "NOT CONVERGED"
        return [("run", f"{verdict}, on {self.engine}"), *(("note", note) for note in self.notes)]

    def __repr__(self) -> str:
        outputs = [(name, _summary(output)) for name, output in self.outputs.items()]
        return brief("Result", [*self._facts()[:1], *outputs, *self._facts()[1:]])

    def _repr_html_(self) -> str:
        rows = texts_of(self)
        more = [("and", f"{len(rows) - _MOST_SHOWN:,} more rows, which to_frame() gives")]
        shown = (list(row.values()) for row in rows[:_MOST_SHOWN])
        facts = more * (len(rows) > _MOST_SHOWN) + self._facts()
        return (html_table(shown, list(rows[0])) if rows else "") + html_table(facts)

    def to_dict(self) -> dict[str, Any]:
        """Returns the data that `--json` prints."""
        return plain_data(self)

    def to_frame(self) -> Any:
        """Returns a pandas DataFrame, with a row for each entry of each output and sensitivity."""
        try:
            import pandas
        except ImportError:
            raise DeviceError("to_frame needs the package pandas; install it") from None
        return pandas.DataFrame(rows_of(self))


def rows_of(result: Result) -> list[dict[str, Any]]:
    """Returns all estimates as the rows of a table, with None for a sweep that does not matter."""
    import numpy as np  # `rbmc --help` starts without it

    figures = [figure.name for figure in fields(Estimate)]
    figures += _BOUNDS * any(output.lower is not None for output in result.outputs.values())
    swept = {name: None for output in result.outputs.values() for name in output.axes}
    taken = {"output", "sensitivity", *figures}
    rows = []
    for name, output in result.outputs.items():
        for by, estimate in {"": output, **output.sensitivities}.items():
            own = [f for f in figures if getattr(estimate, f, None) is not None]
            arrays = [np.asarray(getattr(estimate, figure)) for figure in own]
            for index in np.ndindex(arrays[0].shape):
                place = swept | {
                    n: float(output.axes[n][i]) for n, i in zip(output.axes, index, strict=False)
                }
                entry = "".join(f"[{n}]" for n in index[len(output.axes) :])
                rows.append(
                    {"output": name, "sensitivity": by + entry}
                    | {axis + "_" * (axis in taken): value for axis, value in place.items()}
                    | dict.fromkeys(figures)
                    | {f: float(each[index]) for f, each in zip(own, arrays, strict=True)}
                )
    return rows


def texts_of(result: Result) -> list[dict[str, str]]:
    """Returns the same rows for a reader, with each estimate cut to its error."""
    has_bounds = any(output.lower is not None for output in result.outputs.values())

    def texts(row: Mapping[str, Any], form: str) -> dict[str, str]:
        return {key: format(v, form) if isinstance(v, float) else v or "" for key, v in row.items()}

    def cells(row: dict[str, Any]) -> dict[str, str]:
        estimate, std_error, bias, rmse = (row.pop(figure.name) for figure in fields(Estimate))
        bounds = texts({name: row.pop(name) for name in _BOUNDS if has_bounds}, ".6g")
        errors = texts({"standard error": std_error, "bias": bias}, ".2g")
        return texts(row, ".10g") | {"estimate": with_error(estimate, rmse)} | errors | bounds

    rows = list(map(cells, rows_of(result)))
    filled = [key for key in rows[0] if any(row[key] for row in rows)] if rows else []
    return [{key: row[key] for key in filled} for row in rows]


def plain_data(record: Any) -> dict[str, Any]:
    """Turns a dataclass into data for JSON, which has None in place of NaN and infinity."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(entry) for key, entry in value.items()}
        if getattr(value, "ndim", 0):
            return plain(value.tolist())
        if isinstance(value, tuple | list):
            return list(map(plain, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    def without_unused(items: list[tuple[str, Any]]) -> dict[str, Any]:
        kept = ((key, value) for key, value in items if key != "axes" or value)
        return {key: value for key, value in kept if key not in _OPTIONAL or value is not None}

    data: dict[str, Any] = plain(asdict(record, dict_factory=without_unused))
    return data
