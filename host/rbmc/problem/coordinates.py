"""A change of states that holds a moving boundary still.

The steps know poles and boundaries only as fixed values of one state. So where a coefficient is
singular in an expression such as X - Y or x - t, that expression takes the place of a state, with
its equation from Ito's formula. One that cannot be solved for a state, such as 1 - X^2 - Y^2,
becomes a further state, provided that its own noise vanishes with it.
"""

import copy
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial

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

Rewrite = Callable[[sympy.Expr], sympy.Expr]

_CANCELLED = 1e-12  # of the terms of a sum: what is left of them is rounding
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
        for inner in (p for p in sympy.preorder_traversal(part) if p.is_Add or p.is_Mul):
            # A state with a fixed boundary of its own would only give that one a motion.
            others = singular_parts([c.xreplace({inner: blank}) for c in dynamics.coefficients])
            taken = {s for p in others if len(p.free_symbols) == 1 for s in p.free_symbols}
            for state in (s for s in dynamics.starts if s not in taken and inner.has(s)):
                slope = _at_start(derivative(inner, state), dynamics)
                solution = _solved(inner, state, state) if abs(slope) > 0 else None
                if solution is None:
                    continue
                if _rewrite(state, solution)(part).free_symbols & variables == {state}:
                    yield abs(_at_start(inner, dynamics) / slope), inner, state


def _sum(terms: Iterable[sympy.Expr]) -> sympy.Expr:
    """Adds terms, without the traces that rounding leaves of those that cancel."""
    weights = defaultdict(list)
    for part in (part for term in terms for part in sympy.Add.make_args(term)):
        weight, rest = part.as_coeff_Mul()
        weights[rest].append(weight)
    left = (rest for rest, w in weights.items() if abs(sum(w)) > _CANCELLED * max(map(abs, w)))
    return sympy.Add(*(sum(weights[rest]) * rest for rest in left))


def _equation_of(expression: sympy.Expr, state: sympy.Symbol, dynamics: Dynamics) -> Equation:
    """Applies Ito's formula. The coefficients are still in the former states."""
    read = [equation for equation in dynamics.equations if expression.has(equation.state)]
    drifts, terms = [derivative(expression, TIME)], defaultdict[int, list[sympy.Expr]](list)
    for first in read:
        slope = derivative(expression, first.state)
        drifts.append(slope * first.drift)
        for noise, loading in first.loadings.items():
            terms[noise] += [slope * term for term in sympy.Add.make_args(loading)]
        for second in read:
            covariance = dynamics.covariance(first.loadings, second.loadings)
            drifts.append(derivative(slope, second.state) * covariance / 2)
    loadings = {noise: total for noise in terms if not (total := _sum(terms[noise])).is_zero}
    return Equation(state, _at_start(expression, dynamics), _sum(drifts), loadings)


def _rewrite(old: sympy.Expr, new: sympy.Expr) -> Rewrite:
    """Returns a function that puts `new` in the place of `old`, and undoes what then cancels."""

    @cache
    def rewritten(part: sympy.Expr) -> sympy.Expr:
        weight, rest = part.as_coeff_Mul()
        if rest == old or not part.args:
            return weight * new if rest == old else part
        first, *_ = arguments = list(map(rewritten, part.args))
        if first.func is _INVERSES.get(part.func):
            return first.args[0]
        return _sum(arguments) if part.is_Add else part.func(*arguments)

    return rewritten


def _with_equations(
    dynamics: Dynamics, equations: Iterable[Equation], rewrite: Rewrite
) -> Dynamics:
    changed = (
        e._replace(drift=rewrite(e.drift), loadings={n: rewrite(b) for n, b in e.loadings.items()})
        for e in equations
    )
    return replace(dynamics, equations=tuple(changed), in_distances=True)


def _with_further_state(dynamics: Dynamics) -> Dynamics:
    """Adds a state for the first moving part that can change its sign, and whose noise has a root
    of it as a factor."""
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
            terms = sympy.Add.make_args(part)
            weight, term = max(terms, key=lambda t: t.has(*dynamics.starts)).as_coeff_Mul()
            rewrite = _rewrite(term, (state - part) / weight + term)
            equations = (*dynamics.equations, new)
            return _with_equations(dynamics, equations, rewrite)
    return dynamics


def _functional_in(functional: Functional, rewrite: Rewrite, horizon: float) -> Functional:
    def changed(statistic: Statistic) -> Statistic:
        if isinstance(statistic, Final) and rewrite(statistic.of) != statistic.of:
            statistic = OnDates(statistic.of, 0, (horizon,))
        if isinstance(statistic, OnDates):
            previous = {symbol: rewrite(earlier) for symbol, earlier in statistic.previous.items()}
            statistic = replace(statistic, previous=previous)
        return replace(statistic, of=rewrite(statistic.of))

    def dates_of(term: sympy.Expr) -> tuple[float, ...] | None:
        match parts.get(term.as_coeff_Mul()[1]):
            case Final():
                return (horizon,)
            case OnDates(side=0, dates=dates, previous=previous) if not previous:
                return dates
        return None

    def merged(*terms: sympy.Expr) -> sympy.Expr:
        """Makes one statistic of those on the same dates. Paths may rest on the boundary, and only
        so is a distance such as final(X) - final(Y) exactly zero there."""
        total = []
        for dates, alike in sympy.sift(terms, dates_of).items():
            if dates and len(alike) > 1:
                of = _sum(w * parts[s].of for w, s in (term.as_coeff_Mul() for term in alike))
                parts[symbol := sympy.Symbol(f"{of} on {dates}")] = OnDates(of, 0, dates)
                alike = [symbol]
            total += alike
        return sympy.Add(*total)

    parts = {symbol: changed(part) for symbol, part in functional.parts.items()}
    outer = functional.outer.replace(sympy.Add, merged)
    return Functional(outer, {}, {s: part for s, part in parts.items() if outer.has(s)})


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
    if (original := dynamics_of(problem)) is None or original.events:
        return None
    dynamics, outputs = original, dict(outputs_of(problem))
    former = {state: state for state in dynamics.starts}
    for _ in former:
        if (chosen := min(_candidates(dynamics), key=lambda c: c[0], default=None)) is None:
            break
        _, inner, state = chosen
        rewrite = _rewrite(state, _solved(inner, state, state))
        new = _equation_of(inner, state, dynamics)
        equations = (new if old.state == state else old for old in dynamics.equations)
        dynamics = _with_equations(dynamics, equations, rewrite)
        former = {name: rewrite(expression) for name, expression in former.items()}
        for name, output in outputs.items():
            if isinstance(output, Functional):
                outputs[name] = _functional_in(output, rewrite, dynamics.horizon)
    for _ in moving_parts(dynamics):
        dynamics = _with_further_state(dynamics)
    if dynamics is original:
        return None
    for name, output in outputs.items():
        if isinstance(output, Callback):
            outputs[name] = Callback(partial(_on_former_states, output, former, dynamics.names))
    changed = copy.copy(problem)
    vars(changed)["_resolved"] = dynamics, outputs
    return changed
