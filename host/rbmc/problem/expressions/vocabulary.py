"""Says what the names in one expression mean."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import sympy

from rbmc.problem.expressions.size import Gauge

Dates = tuple[float, ...]  # ascending

# The fewest and the most arguments of each function of a path. The second says when.
STATISTICS = {
    **dict.fromkeys(("final", "integral", "norm", "previous"), (1, 1)),
    **dict.fromkeys(("average", "minimum", "maximum"), (1, 2)),
    **dict.fromkeys(("at", "sum", "exercise"), (2, 2)),
}
# The arguments of each function of a distribution over paths. The second is a probability.
SUMMARY_ARGUMENTS = {"mean": 1, "variance": 1, "quantile": 2, "shortfall": 2}


class Definition(NamedTuple):
    """A definition is a parsed expression, which may stand wherever its text could."""

    value: sympy.Expr
    # What the text has outside all statistics.
    variables: frozenset[str] = frozenset()
    statistics: frozenset[str] = frozenset()
    fault: str = ""  # why it is undefined, if it is


class CurveUse(NamedTuple):
    """This is one application of a curve."""

    name: str
    arguments: tuple[sympy.Expr, ...]


@dataclass(frozen=True)
class Vocabulary:
    """A vocabulary holds all the names that one expression may use."""

    names: Mapping[str, sympy.Expr]
    # Functions of a whole path. `path_names` exist only within their argument.
    statistics: Mapping[str, Callable[..., sympy.Expr]] = field(default_factory=dict)
    path_names: Mapping[str, sympy.Expr] = field(default_factory=dict)
    # Names that the problem has but this expression cannot use, each with the remedy.
    withheld: Mapping[str, str] = field(default_factory=dict)
    curves: Mapping[str, Any] = field(default_factory=dict)
    dates: Mapping[str, Dates] = field(default_factory=dict)
    definitions: Mapping[str, Definition] = field(default_factory=dict)
    states: tuple[str, ...] = ()  # of a system
    gauge: Gauge = field(default_factory=Gauge)
    curve_uses: list[CurveUse] = field(default_factory=list)  # to which the parser adds
