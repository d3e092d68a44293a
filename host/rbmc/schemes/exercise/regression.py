"""Fits the continuation value backwards in time, by least squares (Longstaff and Schwartz, 2001).

What a path goes on to pay is regressed with the fitted values' martingale taken out, which leaves
hardly any noise. A rich basis gives those values. The rule has a small one, which is quick to
sample, and need only be right about where to exercise.
"""

from typing import NamedTuple

import numpy as np

from rbmc.errors import InputError
from rbmc.problem.outputs.continuation import Basis, Continuation
from rbmc.schemes.exercise.transitions import Transitions, View
from rbmc_model.formats import FloatArray

_STRETCHES = 1.4, 2.0, 3.0, 4.5  # of half of the paths: the least with which enough of them pay
_PAYING_SHARE, _SCOUTS = 0.1, 1024
_OUTLYING = 2e-3  # the share of paths beyond each end of a variable's range
_ALIKE, _RIDGE = 1e-6, 1e-11
_CLOSE = 0.1  # the share of paying paths that count as on the boundary
_NOT_PAYING = 1e-2  # the weight of a path that pays nothing, beside one that does
_CHUNK_PATHS = 1 << 13


class Fit(NamedTuple):
    """The fitted values, and the rule's."""

    values: Continuation
    rule: Continuation
    usual_payoff: float  # of a path that pays

    def value(self, date: int, view: View) -> FloatArray:
        """Returns the contract's value, with the right to exercise on this date."""
        held = np.maximum(self.values(date, view.payoff, view.variables), 0)
        return np.where(view.is_alive, np.maximum(view.payoff, held), 0.0)

    def exercises(self, date: int, view: View) -> FloatArray:
        return np.asarray(
            (view.payoff > 0) & (view.payoff >= self.rule(date, view.payoff, view.variables))
        )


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
            if (pays := (payoffs > 0).any(axis=0)).mean() > _PAYING_SHARE:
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


def _regress(
    fit: Continuation, date: int, view: View, target: FloatArray, weights: FloatArray
) -> None:
    size = len(fit.weights)
    gram, moments = np.zeros((size, size)), np.zeros(size)
    used = np.flatnonzero(weights > 0)
    for chunk in np.array_split(used, len(used) // _CHUNK_PATHS + 1):
        functions = fit.functions(date, view.payoff[chunk], [u[chunk] for u in view.variables])
        rows = np.array([weights[chunk] * function for function in functions])
        gram, moments = gram + rows @ rows.T, moments + rows @ (weights * target)[chunk]
    norms = np.sqrt(gram.diagonal()) + 1e-300
    scaled = gram / norms / norms[:, None] + _RIDGE * np.eye(size)
    fit.weights[:, date] = np.linalg.solve(scaled, moments / norms) / norms


def _blank(basis: Basis, middles: FloatArray, scales: FloatArray) -> Continuation:
    zeros = [0.0] * len(middles)
    size = len(list(basis.functions(0.0, zeros, zeros)))
    return Continuation(basis, middles, scales, np.zeros((size, middles.shape[1])))


def fitted_rule(
    paths: Transitions, survey: Survey, bases: tuple[Basis, Basis], count: int, inner: int
) -> Fit:
    """Fits the values and the rule on so many paths, each with so many `inner` ones a date."""
    states, last = _forwards(paths, count, survey.stretch), len(paths.dates) - 1
    middles, scales = np.zeros((2, len(survey.variables), last + 1))
    fit, later = (
        Fit(*(_blank(b, middles, scales) for b in bases), 0.0),
        paths.view(last, states[last]),
    )
    paid, total, paying = np.maximum(later.payoff, 0), 0.0, 0
    for date in reversed(range(last)):
        view, surplus = paths.view(date, states[date]), paid - fit.value(date + 1, later)
        held = paths.expected(date + 1, states[date], fit.value, inner) + surplus
        is_used = view.is_alive & np.isfinite([held, view.payoff, *view.variables]).all(axis=0)
        for n, variable in enumerate(view.variables if is_used.any() else ()):
            low, high = np.quantile(variable[is_used], [_OUTLYING, 1 - _OUTLYING])
            is_spread = high - low > _ALIKE * abs(high)
            middles[n, date], scales[n, date] = (low + high) / 2, is_spread and 2 / (high - low)
        _regress(fit.values, date, view, np.where(is_used, held, 0), is_used * 1.0)
        smooth = np.where(is_used, fit.values(date, view.payoff, view.variables), 0)
        pays, distance = is_used & (view.payoff > 0), np.abs(view.payoff - smooth)
        close = np.quantile(distance[pays], _CLOSE) if pays.any() else 0
        weights = np.where(pays, 1, _NOT_PAYING) / (1 + distance / close) if close else 1.0
        _regress(fit.rule, date, view, smooth, np.where(is_used, weights, 0))
        paid, later = np.where(fit.exercises(date, view), view.payoff, held), view
        total, paying = total + float(view.payoff[pays].sum()), paying + int(pays.sum())
    return fit._replace(usual_payoff=total / max(paying, 1))
