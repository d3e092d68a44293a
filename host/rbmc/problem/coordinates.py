"""A change of states that holds a moving boundary still.

The steps know poles and boundaries only as fixed values of one state. So where a coefficient is
singular in an expression such as X - Y or x - t, that expression takes the place of a state, with
its equation from Ito's formula. One that cannot be solved for a state, such as 1 - X^2 - Y^2,
becomes a further state, provided that its own noise vanishes with it.
"""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import sympy
from numpy.typing import ArrayLike

from rbmc.problem.breakpoints import compound_parts
from rbmc.problem.callback import Callback, Paths
from rbmc.problem.definition import Problem, outputs_of, resolve
from rbmc.problem.diffusion import Diffusion
from rbmc.problem.dynamics import Dynamics, Equation
from rbmc.problem.expressions.derivative import derivative
from rbmc.problem.expressions.evaluate import value_of
from rbmc.problem.expressions.functions import FUNCTIONS, TIME
from rbmc.problem.functional import Functional
from rbmc.problem.gaussian.eigensystem import Grid
from rbmc.problem.statistics import Final, OnDates, Statistic

Substitution = dict[sympy.Expr, sympy.Expr]

_INVERSES = {FUNCTIONS["log"]: FUNCTIONS["exp"], FUNCTIONS["exp"]: FUNCTIONS["log"]}
_SINGULAR_WHERE = {
    FUNCTIONS["log"]: lambda u: u,
    FUNCTIONS["tan"]: FUNCTIONS["cos"],
    FUNCTIONS["asin"]: lambda u: (1 - u) * (1 + u),
    FUNCTIONS["acos"]: lambda u: (1 - u) * (1 + u),
}


def _factors(product: sympy.Expr) -> Iterator[sympy.Expr]:
    """Yields the factors, without their powers and their guards against a negative value."""
    for factor in sympy.Mul.make_args(sympy.factor_terms(product)):
        base = factor.as_base_exp()[0]
        inner = [argument for argument in base.args if not argument.is_zero]
        is_guard = base.func in (FUNCTIONS["abs"], FUNCTIONS["max"]) and len(inner) == 1
        yield from _factors(inner[0]) if is_guard else [base]


def singular_parts(expressions: list[sympy.Expr]) -> list[sympy.Expr]:
    """Lists the factors whose zeros are poles or branch points of these expressions."""
    bases = [
        part.base if part.is_Pow else _SINGULAR_WHERE[part.func](*part.args)
        for part in compound_parts(expressions)
        if part.func in _SINGULAR_WHERE
        or (part.is_Pow and not (part.exp.is_Integer and part.exp > 0))
    ]
    return list(dict.fromkeys(factor for base in bases for factor in _factors(base)))


def moving_parts(dynamics: Dynamics) -> list[sympy.Expr]:
    """Lists the singular parts whose zeros depend on two states, or on a state and on time."""
    variables = {TIME, *dynamics.starts}
    parts = singular_parts(dynamics.coefficients)
    return [part for part in parts if len(part.free_symbols & variables) > 1]


def dynamics_of(problem: Problem) -> Dynamics | None:
    law = resolve(problem)[0]
    return (
        law.dynamics if isinstance(law, Diffusion) else law if isinstance(law, Dynamics) else None
    )


def _at_start(expression: sympy.Expr, dynamics: Dynamics) -> float:
    point = {symbol: np.float64(x) for symbol, x in {TIME: 0, **dynamics.starts}.items()}
    return float(value_of(expression, point))


def _solved(left: sympy.Expr, right: sympy.Expr, state: sympy.Symbol) -> sympy.Expr | None:
    """Solves left = right for the state in `left`, if that has a single solution."""
    if left.is_polynomial(state) and not (slope := derivative(left, state)).has(state):
        return (right - left.xreplace({state: sympy.S.Zero})) / slope
    inner, *others = (argument for argument in left.args if argument.has(state))
    if others:
        return None
    if left.is_Add or left.is_Mul:
        rest = left.func(*(argument for argument in left.args if argument != inner))
        return _solved(inner, right - rest if left.is_Add else right / rest, state)
    if left.is_Pow and left.exp.is_Number and (left.exp == -1 or not left.exp.is_Integer):
        return _solved(inner, right ** (1 / left.exp), state)
    return _solved(inner, _INVERSES[left.func](right), state) if left.func in _INVERSES else None


def _candidates(dynamics: Dynamics) -> Iterator[tuple[float, sympy.Expr, sympy.Symbol]]:
    """Yields each sum or product of which a moving part is a function, with a state that it can
    replace. First stands how far that state would have to move for it to vanish."""
    variables, blank = {TIME, *dynamics.starts}, sympy.Dummy()
    for part in moving_parts(dynamics):
        for inner in sympy.preorder_traversal(part):
            if (inner.is_Add or inner.is_Mul) and not part.xreplace({inner: blank}).has(*variables):
                # A state with a fixed boundary of its own would only give that one a motion.
                others = singular_parts([c.xreplace({inner: blank}) for c in dynamics.coefficients])
                taken = {s for p in others if len(p.free_symbols) == 1 for s in p.free_symbols}
                for state in (s for s in dynamics.starts if s not in taken and inner.has(s)):
                    slope = _at_start(derivative(inner, state), dynamics)
                    if abs(slope) > 0 and _solved(inner, state, state) is not None:
                        yield abs(_at_start(inner, dynamics) / slope), inner, state


def _equation_of(expression: sympy.Expr, state: sympy.Symbol, dynamics: Dynamics) -> Equation:
    """Applies Ito's formula. The coefficients are still in the former states."""
    read = [equation for equation in dynamics.equations if expression.has(equation.state)]
    drift, loadings = derivative(expression, TIME), dict[int, sympy.Expr]()
    for first in read:
        slope = derivative(expression, first.state)
        drift += slope * first.drift
        for noise, loading in first.loadings.items():
            loadings[noise] = loadings.get(noise, 0) + sympy.Add(
                *(slope * term for term in sympy.Add.make_args(loading))
            )
        for second in read:
            covariance = dynamics.covariance(first.loadings, second.loadings)
            drift += derivative(slope, second.state) * covariance / 2
    loadings = {noise: loading for noise, loading in loadings.items() if not loading.is_zero}
    return Equation(state, _at_start(expression, dynamics), drift, loadings)


def _substitution(inner: sympy.Expr, state: sympy.Symbol, dynamics: Dynamics) -> Substitution:
    """Writes the former state in the new one. Multiples of `inner` are replaced whole, as rounding
    would leave a trace of the other variables in them."""
    substitution, terms = {inner: state}, inner.as_coefficients_dict()
    if inner.has(state):
        substitution[state] = _solved(inner, state, state)
    key = max(terms, key=lambda term: term.has(state))
    for other in sympy.Tuple(*dynamics.coefficients).atoms(sympy.Add):
        if (others := other.as_coefficients_dict()).keys() == terms.keys():
            ratios = [float(others[term] / terms[term]) for term in terms]
            if np.allclose(ratios, ratios[0], rtol=1e-12, atol=0):
                substitution[other] = others[key] / terms[key] * state
    return substitution


def _with_further_states(dynamics: Dynamics) -> Dynamics:
    """Adds a state for each moving part that can change its sign, and whose noise has a root of it
    as a factor."""
    variables = {TIME: dynamics.horizon, **dynamics.starts}
    factors = np.random.default_rng(0).standard_cauchy((len(variables), 256))
    points = {s: (x or 1) * f for (s, x), f in zip(variables.items(), factors, strict=True)}
    state = sympy.Symbol(f"distance {len(dynamics.equations)}")
    for part in moving_parts(dynamics):
        new = _equation_of(part, state, dynamics)
        roots = [
            [p for p in b.atoms(sympy.Pow) if p.exp.is_positive] for b in new.loadings.values()
        ]
        vanishes = all(part in singular_parts(powers) for powers in roots)
        if roots and vanishes and np.nanmin(value_of(part, points) * new.start) < 0:
            substitution = _substitution(part, state, dynamics)
            equations = (e.substituted(substitution) for e in (*dynamics.equations, new))
            return _with_further_states(replace(dynamics, equations=tuple(equations)))
    return dynamics


def _functional_in(
    functional: Functional, substitution: Substitution, horizon: float
) -> Functional:
    def changed(statistic: Statistic) -> Statistic:
        if isinstance(statistic, Final) and statistic.of in substitution:
            statistic = OnDates(statistic.of, 0, (horizon,))
        if isinstance(statistic, OnDates):
            previous = {s: h.xreplace(substitution) for s, h in statistic.previous.items()}
            statistic = replace(statistic, previous=previous)
        return replace(statistic, of=statistic.of.xreplace(substitution))

    return Functional(functional.outer, {}, {s: changed(p) for s, p in functional.parts.items()})


def _on_former_states(
    callback: Callback,
    former: Mapping[sympy.Symbol, sympy.Expr],
    names: tuple[str, ...],
    paths: Paths,
) -> ArrayLike:
    new = paths.x.T if names else [paths.x.T]
    point = {TIME: paths.t[:, None], **dict(zip(former, new, strict=False))}
    values = np.array([value_of(expression, point) for expression in former.values()])
    grid = partial(Grid, paths.t, paths.weights, values if names else values[0])
    return callback.function(Paths(grid, names=names))


@np.errstate(all="ignore")
def with_fixed_boundaries(problem: Problem) -> Problem | None:
    """Returns the problem in states of which as many singular parts as possible read only one, or
    None if no change of states helps. The parts that start closest to zero come first."""
    if (original := dynamics_of(problem)) is None:
        return None
    dynamics, outputs = original, dict(outputs_of(problem))
    former = {state: state for state in dynamics.starts}
    for _ in former:
        if (chosen := min(_candidates(dynamics), key=lambda c: c[0], default=None)) is None:
            break
        _, inner, state = chosen
        substitution = _substitution(inner, state, dynamics)
        new = _equation_of(inner, state, dynamics)
        equations = (new if old.state == state else old for old in dynamics.equations)
        dynamics = replace(
            dynamics, equations=tuple(e.substituted(substitution) for e in equations)
        )
        former = {name: expression.xreplace(substitution) for name, expression in former.items()}
        for name, output in outputs.items():
            if isinstance(output, Functional):
                outputs[name] = _functional_in(output, substitution, dynamics.horizon)
    if (dynamics := _with_further_states(dynamics)) is original:
        return None
    for name, output in outputs.items():
        if isinstance(output, Callback):
            outputs[name] = Callback(partial(_on_former_states, output, former, dynamics.names))
    changed = copy.copy(problem)
    vars(changed)["_resolved"] = replace(dynamics, in_distances=True), outputs
    return changed
