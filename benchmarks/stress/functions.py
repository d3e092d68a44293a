"""Evaluates the expressions of a case with numpy, which makes its payoff a Python function."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erf

from .case import Case, Unsuitable
from .curves import Curve
from .quadrature import Array

Values = Mapping[str, Any]

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "max": lambda *parts: reduce(np.maximum, parts),
    "min": lambda *parts: reduce(np.minimum, parts),
    "ln": np.log,
    "erf": erf,
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan", "asinh")},
}
_OVER_DATES: dict[str, Callable[..., Array]] = {
    "sum": np.sum,
    "average": np.mean,
    "minimum": np.min,
    "maximum": np.max,
}
# Only a function has passage(g): the first node at which g holds, or T.
_STATISTICS = ("final", "integral", "norm", "at", "passage", *_OVER_DATES)


class Nodes(NamedTuple):
    """A batch of paths."""

    times: Array
    weights: Array
    states: Values  # each as [path, node]


@cache
def _parsed(text: str) -> ast.expr:
    python = re.sub(r"\blambda\b", "λ", text.replace("^", "**"))
    return ast.parse(python, mode="eval").body


class Interpreter:
    """Evaluates texts with a case's parameters, definitions, curves and dates."""

    def __init__(self, case: Case, nodes: Nodes | None = None) -> None:
        self._case, self._nodes = case, nodes
        self.dates_read: set[float] = set()
        self._numbers: dict[str, Any] = {"pi": math.pi, "e": math.e}
        for name, value in case.parameters.items():
            self._numbers[name.replace("lambda", "λ")] = self(value)
        self.horizon = self._numbers["T"] = float(self(case.process.get("horizon", 1)))

    @np.errstate(all="ignore")
    def __call__(self, text: str | float, values: Values | None = None) -> Any:
        return self._value(_parsed(str(text)), values or {})

    def _value(self, node: ast.expr, values: Values) -> Any:
        def of(part: ast.expr) -> Any:
            return self._value(part, values)

        match node:
            case ast.Constant(float() | int() as number):
                return float(number)
            case ast.Name(name) if name in self._case.extras.definitions:
                return self(self._case.extras.definitions[name], values)
            case ast.Name(name):
                return values[name] if name in values else self._numbers[name]
            case ast.UnaryOp(sign, operand):
                return _OPERATORS[type(sign)](of(operand))
            case ast.BinOp(left, sign, right):
                return _OPERATORS[type(sign)](of(left), of(right))
            case ast.Compare(left, signs, others):
                sides = [of(side) for side in (left, *others)]
                held = (_OPERATORS[type(s)](*sides[n : n + 2]) for n, s in enumerate(signs))
                return math.prod(held, start=1.0)
            case ast.Call(ast.Name("previous"), [part]):
                return self._value(part, values["previous"])
            case ast.Call(ast.Name(name), parts) if name in _STATISTICS:
                return self._statistic(name, *parts)
            case ast.Call(ast.Name(name), parts):
                return self._function(name)(*map(of, parts))
        raise Unsuitable

    def _function(self, name: str) -> Callable[..., Any]:
        if not (curve := self._case.extras.curves.get(name)):
            return _FUNCTIONS.get(name) or getattr(np, name)
        if "file" in curve or isinstance(curve["points"][0], list):
            raise Unsuitable
        points, heights = ([self(entry) for entry in curve[key]] for key in ("points", "values"))
        return Curve(points, heights, "interpolation" in curve).at

    def _dates(self, name: str, when: ast.expr) -> Array:
        if isinstance(when, ast.Name) and when.id in self._case.extras.dates:
            return np.sort([self(date) for date in self._case.extras.dates[when.id]])
        number = self._value(when, {})
        count = 1 if name == "at" else round(number)
        return (number if name == "at" else self.horizon) * np.arange(1, count + 1) / count

    def _statistic(self, name: str, part: ast.expr, when: ast.expr | None = None) -> Array:
        assert self._nodes
        times, weights, states = self._nodes

        def point(places: Any) -> dict[str, Any]:
            return {"t": times[places]} | {s: path[:, places] for s, path in states.items()}

        def read(values: Values) -> Array:
            return self._value(part, values) + np.zeros_like(values[next(iter(states))])

        if name == "final":
            return read(point(-1))
        if when:
            self.dates_read.update(dates := self._dates(name, when))
            places = np.searchsorted((times[1:] + times[:-1]) / 2, dates)
            on_dates = read(point(places) | {"previous": point(np.append(0, places[:-1]))})
            return _OVER_DATES.get(name, np.sum)(on_dates, axis=1)
        along = read(point(slice(None)))
        if name == "passage":
            return np.where(along.any(axis=1), times[along.argmax(axis=1)], self.horizon)
        if name == "norm":
            return np.sqrt(along**2 @ weights)
        if name in ("integral", "average"):
            return along @ weights / (self.horizon if name == "average" else 1)
        return _OVER_DATES[name](along, axis=1)


def function_of(case: Case) -> Callable[[Any], Array]:
    """Returns the payoff as a function of rbmc's Paths."""

    def payoff(paths: Any) -> Array:
        nodes = Nodes(paths.t, paths.weights, {state: paths[state] for state in case.states})
        return Interpreter(case, nodes)(case.payoff.text)

    return payoff
