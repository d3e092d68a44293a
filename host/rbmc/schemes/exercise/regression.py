"""Fits the continuation value backwards in time, by least squares (Longstaff and Schwartz, 2001).

What a path goes on to pay is regressed with the fitted values' martingale taken out, which leaves
hardly any noise. A rich basis gives those values. The rule has a small one, which is quick to
sample, and need only be right about where to exercise.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from rbmc.errors import InputError
from rbmc.problem.outputs.rules import Basis, Regression
from rbmc.schemes.exercise.transitions import Transitions, View
from rbmc_model.formats import FloatArray, IntArray

_STRETCHES = 1.4, 2.0, 3.0, 4.5  # of half of the paths: the least with which enough of them pay
_PAYING_SHARE, _SCOUTS = 0.1, 1024
_OUTLYING = 2e-3  # the share of paths beyond each end of a variable's range
_ALIKE, _ROUNDING = 1e-6, 1e-11
# In paths. They keep a spline that few paths reach from running wild.
_RIDGE, _LOGISTIC_RIDGE = 1e-4, 1e-7
_SETTLED = 0.98  # of the loss before a step
_NEWTON_STEPS, _STEP_LENGTHS = 14, (1, 1 / 4, 1 / 16, 1 / 64)
_CHUNK_PATHS = 1 << 13


class Fit(NamedTuple):
    """The fitted continuation values, and a function that is not negative where to exercise."""

    values: Regression
    rule: Regression
    usual_payoff: float  # of a path that pays

    def value(self, date: int, view: View) -> FloatArray:
        """Returns the contract's value, with the right to exercise on this date."""
        held = np.maximum(self.values(date, view.payoff, view.variables), 0)
        return np.where(view.is_alive, np.maximum(view.payoff, held), 0.0)

    def exercises(self, date: int, view: View) -> NDArray[np.bool_]:
        return np.asarray((view.payoff > 0) & (self.rule(date, view.payoff, view.variables) >= 0))


def _forwards(paths: Transitions, count: int, stretch: float) -> list[FloatArray]:
    stretches, states = np.resize([1, stretch], count), [paths.start(count)]
    for date in range(len(paths.dates)):
        states.append(paths.reach(date, states[-1], stretches))
    return states[1:]


class Survey(NamedTuple):
    """What a few paths show of a contract."""

    stretch: float
    variables: list[int]  # that differ from each other, with the most telling states first
    paying_share: float  # of the paths that are not stretched

    @classmethod
    def of(cls, paths: Transitions, kinks: int, key: str) -> "Survey":
        for stretch in _STRETCHES:
            views = [paths.view(*each) for each in enumerate(_forwards(paths, _SCOUTS, stretch))]
            payoffs = np.array([view.payoff for view in views])
            if not np.isfinite(payoffs[:, ::2]).all():
                raise InputError(f"{key}: the payoff is NaN or infinite on some paths")
            if (pays := payoffs.max(axis=0) > 0).mean() > _PAYING_SHARE:
                break
        some = views[:: max(len(views) // 4, 1)] + views[-1:]
        rows = np.hstack([_centred(np.array(view.variables)) for view in some])
        rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
        alike = np.abs(rows @ rows.T)
        # A state that moves with no kink or other state, such as a variance, tells the most.
        order = [
            *range(kinks),
            *(kinks + np.argsort(alike[kinks:, :kinks].max(axis=1), kind="stable")),
        ]
        kept: list[int] = []
        for n in order:
            if rows[n].any() and not (alike[n, kept] > 1 - _ALIKE).any():
                kept.append(int(n))
        return cls(stretch, kept, float(pays[::2].mean()))


def _centred(rows: FloatArray) -> FloatArray:
    rows = np.nan_to_num(rows, posinf=0, neginf=0)
    rows = rows - rows[:, :1]
    rows -= rows.mean(axis=1, keepdims=True)
    return np.asarray(rows / (rows.std(axis=1, keepdims=True) + 1e-300))


def _rows(function: Regression, date: int, view: View, paths: IntArray) -> FloatArray:
    values = function.terms(date, view.payoff[paths], [u[paths] for u in view.variables])
    return np.array([np.broadcast_to(value, len(paths)) for value in values])


def _solved(gram: FloatArray, moments: FloatArray, penalties: FloatArray | float) -> FloatArray:
    gram = gram + penalties * np.eye(len(gram))
    norms = np.sqrt(gram.diagonal()) + 1e-300
    scaled = gram / norms / norms[:, None] + _ROUNDING * np.eye(len(gram))
    return np.asarray(np.linalg.solve(scaled, moments / norms) / norms)


def _regress(values: Regression, date: int, view: View, held: FloatArray, paths: IntArray) -> None:
    size = len(values.weights)
    gram, moments = np.zeros((size, size)), np.zeros(size)
    for chunk in np.array_split(paths, len(paths) // _CHUNK_PATHS + 1):
        rows = _rows(values, date, view, chunk)
        gram, moments = gram + rows @ rows.T, moments + rows @ held[chunk]
    is_curved = np.arange(size) >= 2 + len(view.variables)
    values.weights[:, date] = _solved(gram, moments, np.where(is_curved, _RIDGE, 0.0))


def _classify(rule: Regression, date: int, view: View, gains: FloatArray, paths: IntArray) -> None:
    """Fits the sign of what exercise gains, by logistic regression in which a wrong choice costs
    what it loses."""
    rows, costs, exercises = _rows(rule, date, view, paths), abs(gains[paths]), gains[paths] > 0
    weights, signs = np.zeros(len(rows)), np.where(exercises, 1, -1)
    if exercises.all() or not exercises.any():
        rule.weights[0, date] = 1 if exercises.any() else -1
        return
    penalty = _LOGISTIC_RIDGE * costs.mean()

    def loss(weights: FloatArray) -> float:
        wrongness = np.logaddexp(0, -signs * (weights @ rows))
        return float(costs @ wrongness + penalty * weights @ weights / 2)

    least = loss(weights)
    for _ in range(_NEWTON_STEPS):
        chances = expit(weights @ rows)
        gram = (rows * (costs * chances * (1 - chances))) @ rows.T
        step = _solved(gram, rows @ (costs * (exercises - chances)) - penalty * weights, penalty)
        trials = (weights + length * step for length in _STEP_LENGTHS)
        better = ((found, each) for each in trials if (found := loss(each)) < least)
        before, (least, weights) = least, next(better, (least, weights))
        if least > _SETTLED * before:
            break
    rule.weights[:, date] = weights / (np.abs(weights @ rows).max() or 1)  # for fixed point


def _blank(basis: Basis, middles: FloatArray, scales: FloatArray) -> Regression:
    size = basis.size(len(middles))
    return Regression(basis, middles, scales, np.zeros((size, middles.shape[1])))


def fitted_rule(
    paths: Transitions, survey: Survey, bases: tuple[Basis, Basis], count: int, inner: int
) -> Fit:
    """Fits the values and the rule on so many paths, each with so many `inner` ones a date."""
    states, last = _forwards(paths, count, survey.stretch), len(paths.dates) - 1
    middles, scales = np.zeros((2, len(survey.variables), last + 1))
    values, rule = (_blank(basis, middles, scales) for basis in bases)
    fit, later = Fit(values, rule, 0.0), paths.view(last, states[last])
    paid, total, paying = np.maximum(later.payoff, 0), 0.0, 0
    for date in reversed(range(last)):
        view, surplus = paths.view(date, states[date]), paid - fit.value(date + 1, later)
        held = paths.expected(date + 1, states[date], fit.value, inner) + surplus
        is_used = view.is_alive & np.isfinite([held, view.payoff, *view.variables]).all(axis=0)
        for n, variable in enumerate(view.variables if is_used.any() else ()):
            low, high = np.quantile(variable[is_used], [_OUTLYING, 1 - _OUTLYING])
            is_spread = high - low > _ALIKE * abs(high)
            middles[n, date], scales[n, date] = (low + high) / 2, is_spread and 2 / (high - low)
        _regress(fit.values, date, view, held, np.flatnonzero(is_used))
        gains, pays = (
            view.payoff - fit.values(date, view.payoff, view.variables),
            is_used & (view.payoff > 0),
        )
        _classify(fit.rule, date, view, gains, np.flatnonzero(pays)[:_CHUNK_PATHS])
        paid, later = np.where(fit.exercises(date, view), view.payoff, held), view
        total, paying = total + float(view.payoff[pays].sum()), paying + int(pays.sum())
    return fit._replace(usual_payoff=total / max(paying, 1))
