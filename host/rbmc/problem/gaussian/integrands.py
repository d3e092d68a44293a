"""Finds the structure of a functional's integrands that Gaussian schemes rest on."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
import sympy

from rbmc.problem.breakpoints import Function
from rbmc.problem.expressions.functions import TIME, X
from rbmc.problem.gaussian.kernel import CovarianceKernel
from rbmc.problem.timeline import Timeline
from rbmc_model.formats import FloatArray

_SOME_STATE = sympy.Float(0.7390851)  # at which nothing special happens
# Quadrature ends near a pole with pieces as short as this, beside the time or the horizon. If those
# hold more than a small share of an integral, it diverges or is not known.
_ROUNDING_WIDTH, _LEAST_WIDTH, _SMALL_SHARE = 2.0**-38, 2.0**-110, 1e-3


class Polynomial(NamedTuple):
    """This is the integrand rest(t) + weight(t) x + square x^2."""

    rest: sympy.Expr
    weight: sympy.Expr
    square: float


def polynomial(integrand: sympy.Expr) -> Polynomial | None:
    if integrand.is_polynomial(X) is not True:
        return None
    slope = integrand.diff(X)
    if not (square := slope.diff(X) / 2).is_Number:
        return None
    rest, weight = (part.xreplace({X: sympy.S.Zero}) for part in (integrand, slope))
    return Polynomial(rest, weight, float(square))


def is_affine(expression: sympy.Expr, symbols: Collection[sympy.Symbol]) -> bool:
    parts = [part for part in expression.args if part.has(*symbols)]
    linear = expression.is_Add or (expression.is_Mul and len(parts) == 1)
    return not parts or (linear and all(is_affine(part, symbols) for part in parts))


def separated(integrand: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
    """Splits an integrand into factors in x, each with its weight in t.

    A factor may keep a t, as x > t does.
    """
    terms: dict[sympy.Expr, sympy.Expr] = {}
    for term in sympy.Add.make_args(integrand):
        weight, factor = term.as_independent(X, as_Add=False)
        for inner, share in (separated(factor) if factor.is_Add else {factor: 1}).items():
            terms[inner] = terms.get(inner, 0) + weight * share
    return terms


@np.errstate(all="ignore")
def integrable(function: Function, timeline: Timeline, nodes: FloatArray) -> FloatArray:
    """Returns for each cell between the nodes 1 if the timeline's quadrature copes
    with it, or else 0."""
    rule = timeline.quadrature(nodes)
    shortest = np.maximum(_ROUNDING_WIDTH * rule.edges[1:], _LEAST_WIDTH * timeline.horizon)
    sizes, at_poles = np.abs(function(rule.times)), np.diff(rule.edges) < shortest
    whole = rule.integrals(sizes).sum()
    return 1.0 - (rule.integrals(sizes * at_poles[:, None]) > _SMALL_SHARE * whole)


def timeline_of(integrands: Iterable[sympy.Expr], kernel: CovarianceKernel) -> Timeline:
    timed = [g for g in integrands if g.has(TIME)]
    at_one_state = [g.xreplace({X: _SOME_STATE}) for g in timed]
    return Timeline([*timed, *at_one_state, *kernel.time_parts], kernel.horizon)
