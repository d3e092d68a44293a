"""The first level whose steps are shorter than the dynamics.

Longer steps need not blow up. With a bounded drift they give tame paths of another process, on
which several levels agree.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from rbmc.problem.breakpoints import compound_parts
from rbmc.problem.dynamics import Dynamics, Equation
from rbmc.problem.expressions.evaluate import Evaluator
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.timeline import Timeline
from rbmc_model.formats import FloatArray

Points = Mapping[sympy.Symbol, FloatArray]

_PATHS, _MOST_CELLS = 256, 32
_USUAL = 0.75  # the quantile of the paths' rates that counts; near a pole a few are boundless
_NUDGE = 1e-6  # of a state's size, for its derivatives
_HALVINGS = np.arange(0, 42, 2)  # of a step, among which a ripple is looked for
_FEWEST_WITNESSES = 16  # paths that carry a change, for it to be no accident
_FAINT = 1e-5  # a ripple that changes a step's variance by less is harmless
_STEPS_IN_THE_SPREAD, _SEEN_ANYWAY = 2, 16
_STEPS_FOR_A_JUMP = 4096  # its error is erratic, so it must be small before the levels are believed


def _at(expressions: list[sympy.Expr], points: Points) -> dict[sympy.Expr, FloatArray]:
    values = Evaluator(expressions, *points)(*points.values())
    return {part: value + 0 * points[TIME] for part, value in zip(expressions, values, strict=True)}


def _rates(dynamics: Dynamics, points: Points) -> FloatArray:
    """Returns at each point the drift's fastest rate, of one state or of two that drive
    each other."""
    evaluate = Evaluator([equation.drift for equation in dynamics.equations], *points)
    read = {equation.state: equation.drift.free_symbols for equation in dynamics.equations}
    drifts, slopes = evaluate(*points.values()), {}
    for state in set().union(*read.values()) - {TIME}:
        nudge = _NUDGE * (np.ptp(points[state]) or 1.0)
        moved = evaluate(*{**points, state: points[state] + nudge}.values())
        for driven, before, after in zip(read, drifts, moved, strict=True):
            if state in read[driven]:
                slopes[driven, state] = (after - before) / nudge
    loops = [slope * slopes[b, a] for (a, b), slope in slopes.items() if (b, a) in slopes]
    return np.sqrt(np.nan_to_num(np.abs([0 * points[TIME], *loops])).max(axis=0))


def _ripple_halvings(dynamics: Dynamics, points: Points, widths: FloatArray) -> int:
    """Counts how often a step must be halved until it no longer skips a coefficient's ripples.

    A coefficient changes more over a longer step, unless the step skips its ripples. The mean
    squared change goes as the step for a smooth one, and as its root for one that jumps.
    """
    states = set(dynamics.starts)

    def may_ripple(part: sympy.Expr) -> bool:
        return any(not c.is_Pow and c.free_symbols & states for c in compound_parts([part]))

    if not any(map(may_ripple, dynamics.coefficients)):
        return 0
    lengths, signs = widths * 0.5 ** _HALVINGS[:, None], np.random.default_rng(0)
    before, steps = _at(dynamics.coefficients, points), {}
    for equation in dynamics.equations:
        noise = np.sqrt(sum(before[b] ** 2 for b in equation.loadings.values()))
        kick = noise * signs.standard_normal(len(widths))
        steps[equation.state] = before[equation.drift] * lengths + kick * np.sqrt(lengths)
    moved = {**points, **{state: points[state] + step for state, step in steps.items()}}
    after = _at(dynamics.coefficients, moved)

    def halvings(equation: Equation, part: sympy.Expr) -> int:
        changes = np.nan_to_num((after[part] - before[part]) ** 2, posinf=0)
        totals = changes.sum(axis=1)
        effects = (changes * lengths ** (2 if part is equation.drift else 1)).sum(axis=1)
        material = effects > _FAINT * np.nansum(steps[equation.state] ** 2, axis=1)
        witnessed = totals**2 > _FEWEST_WITNESSES * (changes**2).sum(axis=1)
        scores = totals * 2.0 ** (_HALVINGS / 4)
        peaks = material & witnessed & (scores > 2 * np.minimum.accumulate(scores))
        peaks &= scores >= np.maximum.accumulate(scores[::-1])[::-1]
        return int(_HALVINGS[peaks].max(initial=0))

    return max(
        halvings(equation, part)
        for equation in dynamics.equations
        for part in filter(may_ripple, equation.coefficients)
    )


def _marching_steps(equation: Equation, calls: list[sympy.Expr], ends: FloatArray) -> float:
    """Counts the steps that a nearly deterministic state needs to miss no feature that it
    passes. The `calls` are the functions of that state alone."""
    if not calls or not (travel := float(np.median(ends)) - equation.start):
        return 1.0
    scattered = _STEPS_IN_THE_SPREAD * abs(travel) / np.std(ends)  # paths then meet every point
    if not scattered > _SEEN_ANYWAY:
        return 1.0
    clock = {equation.state: equation.start + travel * TIME}
    timeline = Timeline([part.xreplace(clock) for part in calls], 1.0)
    needed = 1 / np.diff(timeline.nodes).min() if timeline.resolved else math.inf
    return float(min(scattered, needed if timeline.plain else max(needed, _STEPS_FOR_A_JUMP)))


def _lagging_steps(dynamics: Dynamics, argument: sympy.Expr, ends: Points, width: float) -> float:
    """Counts the steps in a cell for a function of an `argument` such as x - c t.

    A step reads t at its middle and x at its start. That lag must be less than the argument's own
    size, or all paths are on one side of a threshold, on level after level.
    """
    points = {x: np.append(start, ends[x][:_PATHS]) for x, start in dynamics.starts.items()}
    at_end = np.arange(len(next(iter(points.values())))) > 0
    times: FloatArray = np.where(at_end, dynamics.horizon, 0.0)
    value, lagged = (
        _at([argument], {**points, TIME: moments})[argument]
        for moments in (times, times + np.where(at_end, -width, width) / 2)
    )
    size = max(abs(value[0]), np.sqrt(np.nanmean(value[1:] ** 2)))
    lag = max(abs(lagged - value)[0], np.nanmedian(abs(lagged - value)[1:]))
    return float(lag / size) if size > 0 and np.isfinite(lag) else 1.0


@np.errstate(all="ignore")
def resolving_level(
    dynamics: Dynamics, watched: Sequence[sympy.Expr], nodes: FloatArray, ends: Points
) -> int:
    """Finds the first level whose steps resolve the dynamics.

    `watched` is what the functional reads all along a path, `nodes` are those of level 0, and
    `ends` are the final states of some paths.
    """
    widths = np.diff(nodes)
    cells = np.unique(np.linspace(0, len(widths) - 1, _MOST_CELLS).round().astype(int))[:, None]
    shares = (np.arange(_PATHS) + 0.5) / _PATHS
    # A path passes between its start and its end, and spreads as the root of the time.
    points = {
        state: np.tile(start + np.sqrt(shares) * (ends[state][:_PATHS] - start), (len(cells), 1))
        for state, start in dynamics.starts.items()
    }
    points[TIME] = nodes[cells] + widths[cells] * shares
    steps = np.quantile(_rates(dynamics, points) * widths[cells], _USUAL, axis=1).max()
    mixed = np.arange(_PATHS) % len(cells), np.arange(_PATHS)
    by_path = {symbol: values[mixed] for symbol, values in points.items()}
    ripples = _ripple_halvings(dynamics, by_path, widths[cells[mixed[0], 0]])
    calls, states = defaultdict(list), dynamics.starts.keys()
    for part in compound_parts([*dynamics.coefficients, *watched]):
        if not part.is_Pow and len(symbols := list(part.free_symbols)) == 1:
            calls[symbols[0]].append(part)
        for argument in () if part.is_Pow else part.args:
            if {TIME} < argument.free_symbols <= {TIME, *states}:
                steps = max(steps, _lagging_steps(dynamics, argument, ends, widths.max()))
    moving = (equation for equation in dynamics.equations if not equation.rests)
    marching = (_marching_steps(e, calls[e.state], ends[e.state]) for e in moving)
    steps = max(steps, max(marching, default=1) * widths.max() / dynamics.horizon, 1)
    return max(math.ceil(math.log2(min(steps, 1e30)) - 0.01), ripples)
