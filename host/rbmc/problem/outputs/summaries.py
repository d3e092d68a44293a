"""The mean, variance, quantile and shortfall of a random number u.

Each follows from the means of a few payoffs, once its value is roughly known. To first order its
error is that of the mean of one of them, the influence function (Hampel, 1974).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy

from rbmc.problem.expressions.constants import call
from rbmc.problem.expressions.functions import FUNCTIONS, Bracket, NonNegative
from rbmc_model.formats import FloatArray

Means = Sequence[tuple[float, float]]  # of a summary's payoffs, each with its error

_THRESHOLDS = np.arange(-2.0, 3.0)  # about a quantile, in units of their spacing
_PLACES = np.linspace(-2, 2, 4097)  # at which the distribution function is interpolated
_SPACING = 2.5  # in errors of the quantile, which thus lies five of them within the outer ones
_CLEAR = 4  # errors, by which the outer thresholds' chances must enclose p
_SMOOTH = 0.5  # the largest third difference of their chances, over the least first one
_ATOM_SPACING, _ROUNDING = 1e-6, 1e-12  # of the range and the size of u


class Anchor(NamedTuple):
    """A summary's rough value, about which it is expanded."""

    value: float
    centre: float = 0.0  # the mean for a variance, and the quantile for a shortfall
    spacing: float = 0.0  # of the thresholds about a quantile
    density: float = 0.0
    is_atom: bool = False


class Figure(NamedTuple):
    """What the means of its payoffs say of a summary."""

    value: float
    error: float
    first_order_error: float  # the error that its influence function shows
    misfit: float = 0.0  # a further error, which only a better anchor lessens


@dataclass(frozen=True)
class Mean:
    of: sympy.Expr

    def guess(self, fine: FloatArray, coarse: FloatArray) -> Anchor:
        """Returns an anchor from samples of u on two levels."""
        return Anchor(float(fine.mean()))

    def payoffs(self, u: sympy.Expr, anchor: Anchor) -> list[sympy.Expr]:
        return [u]

    def influence(self, u: sympy.Expr, anchor: Anchor) -> sympy.Expr:
        """Returns the payoff whose mean is the summary less its anchor, to first order."""
        return u - anchor.value

    def read(self, anchor: Anchor, means: Means) -> Figure:
        ((value, error),) = means
        return Figure(value, error, error)

    def improved(self, anchor: Anchor, means: Means, samples: FloatArray, slack: float) -> Anchor:
        """Returns a better anchor, for a run whose errors may be `slack` times those of `means`."""
        return Anchor(means[0][0])


@dataclass(frozen=True)
class Variance(Mean):
    def guess(self, fine: FloatArray, coarse: FloatArray) -> Anchor:
        return Anchor(float(fine.var()), float(fine.mean()))

    def payoffs(self, u: sympy.Expr, anchor: Anchor) -> list[sympy.Expr]:
        return [u - anchor.centre, Bracket(u - anchor.centre) ** 2]

    def influence(self, u: sympy.Expr, anchor: Anchor) -> sympy.Expr:
        return self.payoffs(u, anchor)[1] - anchor.value

    def read(self, anchor: Anchor, means: Means) -> Figure:
        (shift, its_error), (square, error) = means
        of_shift = (2 * abs(shift) + its_error) * its_error
        return Figure(max(square - shift * shift, 0.0), error + of_shift, error)

    def improved(self, anchor: Anchor, means: Means, samples: FloatArray, slack: float) -> Anchor:
        return Anchor(self.read(anchor, means).value, anchor.centre + means[0][0])


class _Distribution:
    """The distribution function between the thresholds, with places in units of their spacing."""

    def __init__(self, means: Means) -> None:
        chances, self.errors = np.array(means[: len(_THRESHOLDS)]).T
        self.chances = chances = np.maximum.accumulate(chances)
        # The third difference that noise does not explain, as an atom or a gap would give.
        noise = math.sqrt(20) * self.errors.max()
        self.roughness = max(float(np.abs(np.diff(chances, 3)).max() - 2 * noise), 0.0)
        self.is_smooth = self.roughness < _SMOOTH * np.diff(chances).min()
        curve = np.interp(_PLACES, _THRESHOLDS, chances)
        if self.is_smooth:
            quartic = np.polyfit(_THRESHOLDS, chances - chances[2], 4)
            curve = np.clip(np.polyval(quartic, _PLACES) + chances[2], chances[0], chances[-1])
        self.curve = np.maximum.accumulate(curve)

    def place(self, p: float) -> float:
        after = int(np.clip(np.searchsorted(self.curve, p), 1, len(_PLACES) - 1))
        return float(np.interp(p, self.curve[after - 1 :][:2], _PLACES[after - 1 :][:2]))

    def about(self, place: float) -> tuple[float, float]:
        """Returns the chance between the two nearest thresholds, and their larger error."""
        first = int(np.clip(math.ceil(place + 1), 0, len(_THRESHOLDS) - 2))
        return float(np.diff(self.chances)[first]), float(self.errors[first : first + 2].max())

    def margin(self, p: float, errors: float) -> float:
        """Returns how far p lies within the outer chances, if those are so many errors closer."""
        (low, *_, high), spread = self.chances, errors * self.errors
        return float(min(p - low - spread[0], high - spread[-1] - p))

    def bracket(self, p: float) -> tuple[float, float]:
        """Returns the closest thresholds that surely enclose the quantile, or the next beyond."""
        below, above = (self.chances + side * _CLEAR * self.errors - p for side in (1, -1))
        return _THRESHOLDS[below < 0].max(initial=-4), _THRESHOLDS[above >= 0].min(initial=4)


@dataclass(frozen=True)
class Quantile(Mean):
    p: float

    def _near(self, samples: FloatArray, p: float, drift: float) -> Anchor:
        count, ordered = len(samples), np.sort(samples)
        reach = math.ceil(2 * _SPACING * math.sqrt(count * p * (1 - p))) + 1
        rank = min(max(math.ceil(p * count) - 1, 0), count - 1)
        low, high = max(rank - reach, 0), min(rank + reach, count - 1)
        value = float(ordered[rank])
        tiny = _ATOM_SPACING * float(np.ptp(ordered)) + _ROUNDING * (abs(value) or 1)
        is_tied = np.count_nonzero(ordered == value) > 1
        sampling = 0 if is_tied else max(value - ordered[low], ordered[high] - value) / 2
        spacing = float(max(sampling + _SPACING * drift, tiny))
        density = np.count_nonzero(abs(ordered - value) <= 2 * spacing) / count / (4 * spacing)
        return Anchor(value, value, spacing, float(density), bool(is_tied and spacing == tiny))

    def guess(self, fine: FloatArray, coarse: FloatArray) -> Anchor:
        here, below = (self._near(samples, self.p, 0).value for samples in (fine, coarse))
        return self._near(fine, self.p, abs(here - below))

    def payoffs(self, u: sympy.Expr, anchor: Anchor) -> list[sympy.Expr]:
        thresholds = anchor.centre + anchor.spacing * _THRESHOLDS
        return [call(NonNegative, sympy.Float(y) - u) for y in thresholds]

    def influence(self, u: sympy.Expr, anchor: Anchor) -> sympy.Expr:
        return Bracket(self.p - call(NonNegative, sympy.Float(anchor.centre) - u)) / anchor.density

    def read(self, anchor: Anchor, means: Means) -> Figure:
        law, p, spacing = _Distribution(means), self.p, anchor.spacing
        place = law.place(p)
        (mass, noise), value = law.about(place), anchor.centre + spacing * place
        first_order = noise / anchor.density
        if law.margin(p, _CLEAR) < 0:
            is_outside = law.margin(p, -_CLEAR) < 0
            return Figure(value, math.inf, first_order, math.inf if is_outside else 0.0)
        if anchor.is_atom:
            return Figure(anchor.centre, first_order, first_order)
        # Woodruff's interval. Beside a gap it does not grow in step with its confidence.
        near, far = (law.place(p + n * noise) - law.place(p - n * noise) for n in (1, 3))
        error = spacing * (far / 3 + abs(far - 3 * near)) / 2
        return Figure(value, error, first_order, spacing * min(law.roughness / (2 * mass or 1), 1))

    def improved(self, anchor: Anchor, means: Means, samples: FloatArray, slack: float) -> Anchor:
        law, figure = _Distribution(means), Quantile.read(self, anchor, means)
        if math.isinf(figure.misfit):
            side = -1 if self.p < law.chances[0] else 1
            edge = anchor.centre + 2 * side * anchor.spacing
            # The samples say where the missing chance lies, unless they do not reach that far.
            share = float(np.mean(samples <= edge) + self.p - law.chances[2 + 2 * side])
            if 0 < share < 1 and ((other := self._near(samples, share, 0)).value - edge) * side > 0:
                return other
            centre = edge + 3 * side * anchor.spacing
            return Anchor(centre, centre, 2 * anchor.spacing, anchor.density / 4)
        if anchor.is_atom:
            return anchor
        place, step = law.place(self.p), min(_SPACING * slack * figure.error / anchor.spacing, 2)
        if math.isinf(figure.error) or not law.is_smooth:
            low, high = law.bracket(self.p)
            place, step = (low + high) / 2, (high - low) / 3
        reach = min(step, 1) if law.is_smooth else 2 * step
        mass = float(np.ptp(np.interp([place - reach, place + reach], _PLACES, law.curve)))
        density = mass / (2 * reach * anchor.spacing) or anchor.density / step
        centre = float(anchor.centre + place * anchor.spacing)
        return Anchor(
            centre, centre, max(float(step * anchor.spacing), _ROUNDING * abs(centre)), density
        )


@dataclass(frozen=True)
class Shortfall(Quantile):
    """It is the least of y + E max(u - y, 0) / (1 - p), which the quantile attains (Rockafellar and
    Uryasev, 2000)."""

    def guess(self, fine: FloatArray, coarse: FloatArray) -> Anchor:
        anchor = super().guess(fine, coarse)
        excess = float(np.maximum(fine - anchor.centre, 0).mean())
        return anchor._replace(value=anchor.centre + excess / (1 - self.p))

    def payoffs(self, u: sympy.Expr, anchor: Anchor) -> list[sympy.Expr]:
        excess = call(FUNCTIONS["max"], u - anchor.centre, sympy.S.Zero)
        return [*super().payoffs(u, anchor), excess / (1 - self.p)]

    def influence(self, u: sympy.Expr, anchor: Anchor) -> sympy.Expr:
        return self.payoffs(u, anchor)[-1] + (anchor.centre - anchor.value)

    def read(self, anchor: Anchor, means: Means) -> Figure:
        law, quantile, (excess, error) = (
            _Distribution(means),
            super().read(anchor, means),
            means[-1],
        )
        place, unit = law.place(self.p), anchor.spacing / (1 - self.p)
        if math.isinf(quantile.error):
            return Figure(anchor.centre + excess, math.inf, error, quantile.misfit)
        # What the least lies below the value at the centre; being convex, at most by the tangent.
        way = np.linspace(0, place, len(_PLACES))
        gain = unit * place * float(self.p - np.interp(way, _PLACES, law.curve).mean())
        reach, (mass, noise) = unit * np.abs(law.bracket(self.p)).max(), law.about(place)
        most = reach * max(abs(law.chances[2] - self.p) - _CLEAR * law.errors[2], 0)
        misfit = min(quantile.misfit * mass / (1 - self.p), most)
        distance = unit * abs(place) + quantile.error / (1 - self.p) if law.is_smooth else reach
        gain = min(gain, reach * abs(law.chances[2] - self.p))
        return Figure(anchor.centre + excess - gain, error + noise * distance, error, misfit)

    def improved(self, anchor: Anchor, means: Means, samples: FloatArray, slack: float) -> Anchor:
        value = self.read(anchor, means).value
        return super().improved(anchor, means, samples, slack)._replace(value=value)


SUMMARIES = {"mean": Mean, "variance": Variance, "quantile": Quantile, "shortfall": Shortfall}
