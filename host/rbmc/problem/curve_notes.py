"""Writes notes on curves whose units are probably not those of their use."""

import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import sympy

from rbmc.problem.expressions.constants import folded, number
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.expressions.scope import Scope
from rbmc_model.formats import FloatArray

_OTHER_SCALE = 5  # times a curve's largest point, or that part of its least


def _is_far(values: list[float], points: FloatArray, in_process: bool) -> bool:
    """Returns whether an argument's values are of another size than the points. In a coefficient,
    a start that is merely further from them than they span is suspect too."""
    low, high, first, last = min(values), max(values), points[0], points[-1]
    if in_process and max(low - last, first - high) > last - first:
        return True
    is_larger = max(low, -high) > _OTHER_SCALE * np.abs(points).max()
    return bool(is_larger or 0 < high < first / _OTHER_SCALE)


def _outside(scope: Scope, starts: Mapping[sympy.Symbol, float]) -> Iterator[str]:
    start = {symbol: number(value) for symbol, value in starts.items()}
    moments = [start | {TIME: number(time)} for time in (0, scope.horizon)]
    for key, uses in scope.curve_uses.items():
        for name, arguments in dict.fromkeys(uses):
            for place, points in enumerate(scope.curves[name].body.points):
                values = [folded(arguments[place], moment) for moment in moments]
                if len(points) < 2 or not all(
                    value.is_Number and value.is_finite for value in values
                ):
                    continue
                if _is_far(numbers := list(map(float, values)), points, key.startswith("process.")):
                    which = ("first ", "second ")[place] * (len(arguments) > 1)
                    at = " to ".join(dict.fromkeys(f"{value:.6g}" for value in numbers))
                    yield (
                        f"{key}: the {which}argument of {name} is {at} where the paths start, far "
                        f"outside its points from {points[0]:g} to {points[-1]:g}, so the curve is "
                        "flat there; check its units, such as strikes or moneyness"
                    )


def _is_used_as_rate(scope: Scope, name: str, states: Iterable[str]) -> bool:
    """Returns whether the curve is integrated, or is a factor of a state in a coefficient."""
    curve, state = rf"\b{re.escape(name)} ?\(", rf"\b(?:{'|'.join(map(re.escape, states))})\b"
    factor = rf"{curve}[^()]*\)[^()*]*\)? ?\* ?{state}|{state} ?\* ?\(?{curve}"
    return any(
        re.search(rf"integral ?\( ?{curve}" + f"|{factor}" * key.startswith("process."), text)
        for key, text in scope.texts.items()
    )


def on_curves(
    scope: Scope, starts: Mapping[sympy.Symbol, float], states: Iterable[str]
) -> Iterator[str]:
    """Yields the notes, once `scope` has read all expressions."""
    yield from _outside(scope, starts)
    for name, (value, is_named_as_rate) in scope.perhaps_in_percent.items():
        if is_named_as_rate or _is_used_as_rate(scope, name, states):
            yield (
                f"curves.{name}: {value:g} is read as {100 * value:g}%; add percent = true if it "
                f"means {value:g}%, or percent = false if not"
            )
