"""Finds how far to shift a number, by trying shifts on the same paths.

A width that is beyond the scale on which the payoff changes gives a difference near zero, on every
level alike. That scale may be any share of the number itself.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rbmc.errors import InputError
from rbmc.graph.arithmetic import Arithmetic
from rbmc.problem.sweeps import Point
from rbmc.schemes.quantities.differences import FIRST_WIDTH, Shift, Stencil, stencil
from rbmc_model.formats import FloatArray

# What a width may do to a payoff, in its deviations; beyond, a difference is no derivative. Where
# narrow widths are dear, as they are across jumps, or further levels cheap, the first is wider.
MODEST_EFFECT, LARGE_EFFECT, _LEAST_EFFECT = 0.5, 0.9, 1 / 32
_NO_EFFECT = 2.0**-12  # with less, the number is small beside its scale, whatever its size
_MOST_TRIES = 12
_MOST_HALVINGS = 36  # of the first width; a narrower one is lost in the number's rounding
_HALVINGS_AT_ONCE = 8  # an effect may fall far faster than the width, as a rate's does
# Of a pathwise derivative: how far those from two shifts may differ; and what, in the
# payoff's deviations over a width, counts as none at all.
_MOST_MISMATCH, _NEGLIGIBLE = 0.3, 1e-6
_LARGER = 2.0**-5  # of the width, the second shift; some paths then cross a jump, if there is one
_RATIO = 16  # between the widths that are compared
# Nearly all paths' payoffs are straight over a width, to this share of their rise.
_NEARLY_ALL, _STRAIGHT = 0.99, 1e-3
# Differences disagree beyond so many standard errors, and this share of a deviation per width.
_SIGNIFICANT, _TOLERATED = 4, 0.02


def _size(sums: FloatArray) -> FloatArray:
    return np.asarray(np.sqrt((sums**2).mean(axis=1)))


def _standard_error(sums: FloatArray) -> FloatArray:
    return np.asarray(sums.std(axis=1) / math.sqrt(sums.shape[1]))


def _disagree(wide: FloatArray, narrow: FloatArray, unit: float, growth: float = 0) -> bool:
    """Compares two differences. The noise counts as at least the wide one's times `growth`."""
    noise = np.maximum(_standard_error(wide - narrow), growth * _standard_error(wide))
    allowed = _SIGNIFICANT * noise + _TOLERATED * (1 / unit + np.abs(narrow.mean(axis=1)))
    return bool((np.abs((wide - narrow).mean(axis=1)) > allowed).any())


@dataclass(frozen=True)
class Probe:
    """Chooses shifts. Both functions raise InputError where a shift is not allowed."""

    check: Callable[[Point], object]
    payoffs: Callable[[Point], FloatArray]  # as [output, path], in each output's deviations
    condition: float  # the largest ratio of a path's numbers to their deviations

    @np.errstate(all="ignore")
    def axis(
        self, name: str, value: float, order: int, continuous: bool, most_effect: float
    ) -> Shift:
        """Finds the shift of a number, for derivatives up to this order."""
        axis = self._modest(self._noticeable(Shift.first(name, value)), most_effect)
        axis = self._with_tiny_shift(axis, continuous)
        if order == 1 and axis.start is not None and self._is_straight(axis, axis.tiny):
            return axis
        # A tiny shift is one-sided, so a kink matters to it as it does to a second derivative.
        narrowed = self._within_every_scale(axis, order if axis.start is None else 2)
        return axis if narrowed is axis else self._with_tiny_shift(narrowed, continuous)

    def _sum(self, weights: Stencil) -> FloatArray:
        parts = [weight * (self.payoffs(at) - self.payoffs(())) for at, weight in weights.items()]
        return np.asarray(np.sum(parts, axis=0))

    def _has_room(self, axis: Shift) -> bool:
        try:
            for shift in (axis.tiny_shift(), *(n * axis.width for n in axis.multiples)):
                self.check(axis.point(shift))
        except InputError:
            return False
        return True

    def _tried(self, axis: Shift, in_law: bool = False) -> tuple[Shift, float] | None:
        """Returns the axis on a side that has room, and its effect on each path or on the law."""
        arranged = np.sort if in_law else np.asarray
        for sided in filter(self._has_room, (axis._replace(side=side) for side in (0, 1, -1))):
            shifts = (sided.width * side for side in ([sided.side] if sided.side else [-1, 1]))
            moved = (arranged(self.payoffs(sided.point(shift))) for shift in shifts)
            effects = [float(_size(each - arranged(self.payoffs(()))).max()) for each in moved]
            if all(map(math.isfinite, effects)):
                return sided, max(effects)
        return None

    def _noticeable(self, first: Shift) -> Shift:
        """Widens a shift that does next to nothing, if a wider one does something."""
        axis = first
        for _ in range(_MOST_TRIES):
            if (tried := self._tried(axis)) is None or tried[0].side:
                break
            if tried[1] > (_NO_EFFECT if axis is first else MODEST_EFFECT):
                return axis
            axis = axis._replace(width=_RATIO * axis.width, rescaled=True)
        return first

    def _modest(self, axis: Shift, most_effect: float) -> Shift:
        """Returns the first width whose effect is at most this one."""
        grows = True
        for _ in range(_MOST_TRIES + 1):
            if tried := self._tried(axis):
                break
            axis, grows = axis._replace(width=axis.width / 4), False
        else:
            raise InputError(
                f"sensitivity: {axis.name} cannot be changed a little, so there is no derivative "
                "by it"
            )
        first = found = tried[0]
        for _ in range(_MOST_TRIES):
            if (tried := self._tried(axis)) is None or (
                tried[0].side and grows and found != tried[0]
            ):
                if grows:
                    return found
                axis = axis._replace(width=axis.width / 4)
                continue
            found, effect = tried
            if effect > most_effect:
                halvings = min(math.ceil(math.log2(effect / most_effect)), _HALVINGS_AT_ONCE)
                axis, grows = axis._replace(width=axis.width / 2**halvings), False
            elif grows and 0 < effect < _LEAST_EFFECT and 4 * axis.width <= FIRST_WIDTH:
                axis = axis._replace(width=4 * axis.width)
            else:
                return found
        return found if grows else self._modest_in_law(first, most_effect)

    def _modest_in_law(self, first: Shift, most_effect: float) -> Shift:
        """Bisects for the widest shift that changes the payoffs' law modestly.

        The scale may be tiny; or the paths part however small the shift is, and their law does not.
        """
        found, too_few, enough = first._replace(resolved=False), -1, _MOST_HALVINGS + 1
        while enough - too_few > 1:
            halvings = (too_few + enough) // 2 if too_few >= 0 else 0
            tried = self._tried(first._replace(width=first.width / 2**halvings), in_law=True)
            if tried and tried[1] <= most_effect:
                # An effect that sets in at once is a jump of the law, which no width resolves.
                gradual = not halvings or tried[1] > _LEAST_EFFECT
                found = tried[0]._replace(rescaled=bool(halvings)) if gradual else found
                enough = halvings
            else:
                too_few = halvings
        return found

    def _quotient(self, axis: Shift, order: int, share: float) -> FloatArray:
        return self._sum(stencil([axis._replace(start=None)] * order, share, Arithmetic.DOUBLE))

    def _is_straight(self, axis: Shift, share: float) -> bool:
        places = (axis.point((axis.side + n) * share * axis.width) for n in (-1, 0, 1))
        low, middle, high = map(self.payoffs, places)
        second_differences = np.quantile(np.abs(high - 2 * middle + low), _NEARLY_ALL, axis=1)
        return bool(
            (second_differences <= _STRAIGHT * _size(high - low) + _RATIO * axis.rounding).all()
        )

    def _within_every_scale(self, axis: Shift, order: int) -> Shift:
        """Narrows the width until no narrower one gives another derivative.

        A part of the payoff may change on a tiny scale, and be too small to show in the effect.
        """
        shares = [1 / _RATIO]
        try:
            while not self._is_straight(axis, shares[-1]):
                if shares[-1] < axis.rounding / _STRAIGHT:
                    return axis  # a kink or a jump at the value itself, which the levels show
                shares.append(shares[-1] / _RATIO)
            slopes = [self._quotient(axis, 1, share) for share in shares]
            curvatures = [self._quotient(axis, 2, share) for share in shares[:-1] if order > 1]
        except InputError:
            return axis
        if len(shares) < 3 or _disagree(slopes[-2], slopes[-1], axis.width, _RATIO**0.5):
            return axis  # all paths jump at one place, as the node at time 0 makes them
        too_wide = [
            n
            for power, quotients in enumerate((slopes[:-1], curvatures), 1)
            for n, (wide, narrow) in enumerate(pairwise(quotients))
            if _disagree(wide, narrow, axis.width**power)
        ]
        if not too_wide:
            return axis
        # Halfway, in the ratio, from the last that is too wide to the next.
        return axis._replace(width=shares[max(too_wide)] / _RATIO**0.5 * axis.width, rescaled=True)

    def _with_tiny_shift(self, axis: Shift, continuous: bool) -> Shift:
        """Finds where a tiny shift gives the pathwise derivative, as shifts of two sizes agree.

        A value such as zero may have another scheme than its neighbours; a date that moves past
        another gets another noise; and u / abs(u) jumps without a comparison.
        """
        rounding = max(axis.rounding, math.ulp(self.condition))
        # At the square root, rounding and curvature leave equal errors.
        axis = axis._replace(start=None, tiny=max(axis.tiny, math.sqrt(rounding)))
        for start in (0, 1) if continuous and axis.tiny < _LARGER / _RATIO else ():
            tiny, larger = (
                self._sum(stencil([axis._replace(start=start, tiny=share)], 1, Arithmetic.DOUBLE))
                for share in (axis.tiny, _LARGER)
            )
            allowed = _MOST_MISMATCH * _size(larger) + _NEGLIGIBLE / axis.width
            if (_size(tiny - larger) <= allowed).all():
                return axis._replace(start=start)
        return axis
