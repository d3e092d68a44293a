"""Chooses the schemes that are sound for a Gaussian process and a functional.

The paper's series is taken where a stock lane holds it and it serves well. Otherwise a scheme whose
levels lack no variance comes first.
"""

from collections.abc import Iterator
from typing import NamedTuple

import sympy

from rbmc.problem.callback import Callback
from rbmc.problem.diffusion import Diffusion
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.functional import Functional
from rbmc.problem.gaussian.brownian import Brownian
from rbmc.problem.gaussian.eigensystem import Eigensystem
from rbmc.problem.gaussian.integrands import is_affine
from rbmc.problem.gaussian.statistics import Statistics
from rbmc.schemes.gaussian.karhunen_loeve import KarhunenLoeveScheme
from rbmc.schemes.gaussian.levy_ciesielski import LevyCiesielskiScheme
from rbmc.schemes.gaussian.linear_statistics import LinearStatisticsScheme
from rbmc.schemes.gaussian.nodes_in_time import CallbackOnNodes, FunctionalOnNodes
from rbmc.schemes.gaussian.nodes_on_sheet import NodesOnSheet
from rbmc.schemes.gaussian.random_times import RandomTimesScheme
from rbmc.schemes.gaussian.squared_norm import SquaredNormScheme
from rbmc.schemes.gaussian.truncation import judge
from rbmc.schemes.milstein.monitors import Barrier, Extreme, monitor_for
from rbmc.schemes.milstein.scheme import MilsteinScheme
from rbmc.schemes.scheme import Scheme


class _Series(NamedTuple):
    scheme: Scheme
    sound: bool
    preferred: bool


def gaussian_schemes(
    law: Eigensystem,
    functional: Functional | Callback,
    extra_bits: int,
    levels: range | None,
    all_bits: bool = False,
) -> list[Scheme]:
    """Returns the sound schemes, with the best for an adaptive run first.

    `levels` are those of a fixed plan. With `all_bits` a series does not come first, as its normals
    have few bits.
    """
    if isinstance(law, Brownian):
        monitor = monitor_for(functional, 0.0)
        # One step draws a Brownian extreme exactly. A plan of several levels asks for the series.
        if isinstance(monitor, Extreme | Barrier) and levels in (None, range(1)):
            motion = Diffusion(sympy.S.Zero, sympy.S.One, 0.0, law.horizon)
            return [MilsteinScheme(motion, monitor, finest=0, pinned=law.bridge)]
    if isinstance(functional, Callback):
        return [_for_callback(law, functional, extra_bits)]
    statistics = Statistics(law, functional)
    if isinstance(law, Brownian) and law.by_hats:
        series = _hats(LevyCiesielskiScheme(law, functional, extra_bits), statistics)
    else:
        series = _eigenfunctions(KarhunenLoeveScheme(law, functional, extra_bits), statistics)
    if not all_bits and (series.preferred or (series.sound and levels)):
        return [series.scheme]
    for exact in _exact_schemes(statistics):
        if not levels or levels[-1] <= exact.finest:
            break
    if law.dimension and not statistics.converge:
        exact.first_resolved, exact.unresolved = exact.finest + 1, "a pole of an integrand"
        exact.reason = "an integrand has a pole"
        return [exact]
    if series.sound:
        exact.reason = "another scheme reaches the answer sooner than the series"
        return [exact, series.scheme]
    exact.reason = "its series lacks variance, or misses what the problem does in t"
    return [exact]


def _hats(scheme: LevyCiesielskiScheme, statistics: Statistics) -> _Series:
    functional = statistics.functional
    timed = any(g.has(TIME) for g in functional.integrands.values())
    on_lane = not (timed or functional.extremes or functional.statistics[1:])
    return _Series(scheme, on_lane or statistics.timeline.plain, on_lane)


def _eigenfunctions(scheme: KarhunenLoeveScheme, statistics: Statistics) -> _Series:
    if scheme.needs_paths and not statistics.timeline.plain:
        return _Series(scheme, False, False)
    sound, fast, scheme.first_resolved, scheme.weak_order = judge(scheme, statistics)
    mixed = any(form.linear and form.square for form in scheme.quadratics.values())
    on_lane = not (scheme.needs_paths or mixed or len(scheme.quadratics) > 1)
    return _Series(scheme, sound, fast and on_lane)


def _for_callback(law: Eigensystem, callback: Callback, extra_bits: int) -> Scheme:
    """Returns the scheme for a Python function.

    One that reads the series' coefficients needs the series.
    """
    if isinstance(law, Brownian) and law.by_hats:
        return LevyCiesielskiScheme(law, callback, extra_bits)
    series = KarhunenLoeveScheme(law, callback, extra_bits)
    sound, _, series.first_resolved, series.weak_order = judge(series, None)
    if not sound and law.dimension == 1 and (exact := CallbackOnNodes(law.kernel, callback)).works:
        return exact
    return series


def _exact_schemes(statistics: Statistics) -> Iterator[Scheme]:
    """Yields the schemes that lack no variance, the most special and the cheapest first."""
    law, functional = statistics.law, statistics.functional
    if law.dimension and statistics.are_linear and (joint := statistics.linear_parts):
        yield LinearStatisticsScheme(functional, joint)
    affine = is_affine(functional.outer, functional.integrands) and not functional.extremes
    if law.dimension and affine:
        yield RandomTimesScheme(law, functional, statistics.timeline)
    if statistics.are_norms and law.norm_law:
        yield SquaredNormScheme(statistics, law.norm_law)
        if not law.dimension:
            return
    if law.dimension == 1:
        yield FunctionalOnNodes(law.kernel, functional, statistics.timeline)
    else:
        yield NodesOnSheet(law.kernel, law.dimension, functional)
