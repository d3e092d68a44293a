"""Events that neither plain nor stretched samples meet, and how much one of them would pay."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import sympy

from rbmc.problem.breakpoints import breakpoints, compound_parts
from rbmc.problem.expressions.evaluate import numerical, value_of
from rbmc.problem.expressions.functions import FUNCTIONS, STEPS
from rbmc.problem.functional import Functional
from rbmc.schemes.scheme import PAYOFF, Outcome, Scheme
from rbmc_model.formats import FloatArray

_SHRINK = 1 / 4  # reaches small balls whose chance is above 1e-9 or so
_SHRINK_WITH_STOPS = 1 / 2  # does as much for long lives, whose chance falls exponentially
_FAR_STRETCHES = (4, 8, 32)
_MOST_STATISTICS = 8  # along which the payoff is searched
_SEARCH_POINTS = 256
_BESIDE, _CLOSER = 1e-11, 1e-13  # a breakpoint, in the statistic's scale
_NARROW, _SIDES = 0.01, np.array([[-1], [1]])  # a window is narrow within that of its deviation
_KINKS = tuple(FUNCTIONS[name] for name in ("abs", "max", "min"))


def _finite(values: FloatArray) -> FloatArray:
    return values[np.isfinite(values)]


def _may_hide(outer: sympy.Expr) -> bool:
    """Whether the payoff could have a window or spike, unlike a polynomial or a lone kink
    or jump."""
    parts = [p for p in compound_parts([outer]) if not (p.is_Pow and p.exp.is_positive)]
    return len(parts) > 1 or any(part.func not in (*_KINKS, *STEPS) for part in parts)


def _beside_breakpoints(
    functional: Functional, plain: Outcome, wide: Outcome, only_narrow: bool = False
) -> Iterator[FloatArray]:
    """Yields the payoffs in windows and spikes between the samples, one statistic at a time."""
    statistics = functional.statistics
    if not (_may_hide(functional.outer) and all(symbol in plain for symbol in statistics)):
        return
    typical = np.argsort(plain[PAYOFF])[len(plain[PAYOFF]) * 3 // 4]
    for symbol in statistics[:_MOST_STATISTICS]:
        others = {
            other: sympy.Float(plain[other][typical]) for other in statistics if other != symbol
        }
        seen = np.unique(_finite(np.append(plain[symbol], wide[symbol])))
        if len(seen) < 2:
            continue
        points = seen[np.linspace(0, len(seen) - 1, _SEARCH_POINTS).astype(int)]
        section = functional.outer.xreplace(others)
        places = breakpoints([section], symbol, points).all
        steps = np.maximum(np.abs(places), np.std(seen)) * _SIDES
        beside, closer = numerical(section, symbol)(
            [places + s * steps for s in (_BESIDE, _CLOSER)]
        )
        if only_narrow:
            around = numerical(section, symbol)(places + _NARROW * np.std(seen) * _SIDES)
            usual = plain[PAYOFF][typical]
            yield beside[np.abs(beside - usual) > 2 * np.abs(around - usual).max(axis=0)]
        else:
            yield beside[np.abs(closer) <= 2 * np.abs(beside)]  # a pole is no single event


@np.errstate(all="ignore")
def has_window(scheme: Scheme, plain: Outcome, wide: Outcome) -> bool:
    """Whether the payoff has a window or spike that lies between all samples."""
    if not isinstance(scheme.functional, Functional):
        return False
    seen = _finite(np.append(plain[PAYOFF], wide[PAYOFF]))
    found = map(_finite, _beside_breakpoints(scheme.functional, plain, wide))
    return any(((payoffs < seen.min()) | (payoffs > seen.max())).any() for payoffs in found)


@np.errstate(all="ignore")
def has_narrow_window(scheme: Scheme, plain: Outcome, wide: Outcome) -> bool:
    """Whether the payoff has a window or spike that thousands of samples may miss."""
    functional = scheme.functional
    return isinstance(functional, Functional) and any(
        payoffs.size for payoffs in _beside_breakpoints(functional, plain, wide, only_narrow=True)
    )


def _conceivable(scheme: Scheme, plain: Outcome) -> float:
    """Guesses how far a payoff could move that no sample moved; zero only if it cannot."""
    functional = scheme.functional
    others = (_finite(values) for name, values in plain.items() if name != PAYOFF)
    spreads = [np.ptp(values) for values in others if values.size]
    if spreads and not any(spreads):
        return 0.0
    if not isinstance(functional, Functional):
        return abs(float(plain[PAYOFF][0])) or 1.0
    if not (functional.statistics and spreads):
        return 0.0
    point = {symbol: plain.get(symbol, np.ones(1))[0] for symbol in functional.statistics}
    steps = list(functional.outer.atoms(*STEPS))
    cases = [{step: n} for step in steps for n in (0, 1)] + [dict.fromkeys(steps, 1)]
    flipped = [value_of(functional.outer.xreplace(case), point) for case in cases]
    return float(np.abs(_finite(np.array(flipped) - plain[PAYOFF][0])).max(initial=0)) or min(
        float(spread) for spread in spreads if spread
    )


@np.errstate(all="ignore")
def farthest_payoff(
    scheme: Scheme, plain: Outcome, wide: Outcome, sample: Callable[[float], Outcome]
) -> float:
    """Measures how far from the usual payoffs a rare event may lie.

    `wide` has stretched normals, and `sample` draws more with any stretch.
    """
    functional, centre = scheme.functional, float(np.median(plain[PAYOFF]))

    def sizes(payoffs: FloatArray) -> FloatArray:
        distances = _finite(np.abs(payoffs - centre))
        return distances[distances > 0]

    stops = scheme.dynamics is not None and scheme.dynamics.stops
    found = [sample(_SHRINK_WITH_STOPS if stops else _SHRINK)[PAYOFF]]
    if not sizes(wide[PAYOFF]).size:
        found.append(plain[PAYOFF])
    if isinstance(functional, Functional):
        found += _beside_breakpoints(functional, plain, wide)
    size = float(sizes(np.concatenate(found)).max(initial=0))
    if size or sizes(wide[PAYOFF]).size:
        return size
    for stretch in _FAR_STRETCHES:
        if (size := float(sizes(sample(stretch)[PAYOFF]).min(initial=math.inf))) < math.inf:
            return size
    return _conceivable(scheme, plain)
