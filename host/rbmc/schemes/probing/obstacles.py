"""What no number of samples overcomes, found before a run spends any."""

import math
from typing import NamedTuple

import numpy as np

from rbmc.schemes.probing.pilot import STRETCH, Pilot
from rbmc.schemes.scheme import PAYOFF
from rbmc_model.formats import FloatArray

# The tail falls as a power, and the variance is infinite if that is 2 or less. So many extreme
# samples know it to 9%; the few most extreme show whether the payoff levels off after all.
_EXTREMES, _SOME_EXTREMES, _FEW_EXTREMES = 128, 32, 16
_HEAVY, _SUSPECT = 1.7, 2.5
_TAIL_STEPS, _TAIL_SAMPLES = 1 << 22, (1 << 12, 1 << 16)
_SAME_TAIL = 0.72  # a pole's power stays when the normals are stretched, and a lognormal's halves
_FAST_GROWTH = 1000  # of the stretched payoffs' span over the deviation
# Of the leading normal: from the end of a 32-bit normal's range to where its chance underflows.
_LEADS, _FURTHER_LEADS = np.arange(6.75, 38, 1.0), np.geomspace(40, 400, 8)
_PATHS_FOR_A_LEAD = 4


class Obstacle(NamedTuple):
    size: float  # of the error that it may cause
    bounded: bool  # whether that size is known, so that a larger rmse can be reached
    words: str  # the cause and the remedy


def _tail_power(payoffs: FloatArray, extremes: int) -> float:
    """Hill's estimator."""
    finite = payoffs[np.isfinite(payoffs)]
    sizes = np.sort(np.abs(finite - np.median(finite)))[-extremes - 1 :]
    mean_log = np.log(sizes[1:] / sizes[0]).mean() if sizes.size > 1 and sizes[0] else 0
    return 1 / float(mean_log) if mean_log else math.inf


def _variance_looks_infinite(pilot: Pilot) -> bool:
    if _tail_power(pilot.pooled_payoffs, _SOME_EXTREMES) > _SUSPECT:
        return False
    samples = int(np.clip(_TAIL_STEPS // pilot.scheme.work(pilot.depth), *_TAIL_SAMPLES))
    payoffs = pilot.payoffs(samples, 1)
    power = _tail_power(payoffs, _EXTREMES)
    levels_off = _tail_power(payoffs, _FEW_EXTREMES) > _SUSPECT
    if power > _HEAVY or levels_off or 2 * pilot.remote_size > np.ptp(payoffs):
        return False
    return _SAME_TAIL * power < _tail_power(pilot.payoffs(samples, STRETCH), _EXTREMES) < _SUSPECT


def _mean_beyond_reach(pilot: Pilot) -> float:
    """What the payoff gains where the normal that matters most is larger than any that is drawn."""

    def sizes(leads: FloatArray) -> FloatArray:
        both = np.repeat(np.append(leads, -leads), _PATHS_FOR_A_LEAD)
        payoffs = pilot.source.led(pilot.depth, both)[PAYOFF].reshape(2, len(leads), -1)
        return np.nan_to_num(np.abs(payoffs - pilot.payoff.mean)).max(axis=(0, 2))

    if pilot.deviation and pilot.span < _FAST_GROWTH * pilot.deviation:
        return 0.0
    if (near := sizes(_LEADS)).any():
        return float(near @ (np.exp(-(_LEADS**2) / 2) / math.sqrt(2 * math.pi)))
    return float(sizes(_FURTHER_LEADS).max() * 1e-300)  # all underflowed; then an overflow tells


@np.errstate(all="ignore")
def obstacle_of(pilot: Pilot) -> Obstacle | None:
    scheme, scale = pilot.scheme, max(pilot.deviation, abs(pilot.payoff.mean), pilot.remote_size)
    if pilot.first_resolved >= max(scheme.finest, 1):
        words = (
            f"even level {scheme.finest}, the finest, does not resolve {scheme.unresolved}; "
            "shorten the horizon, or smooth or average out the finest scale"
        )
        return Obstacle(scale, False, words)
    if not scheme.differenced and _variance_looks_infinite(pilot):
        words = (
            "the variance looks infinite, and the mean may be too; bound the functional, as in "
            "min(..., 1000), or keep its denominator away from zero"
        )
        return Obstacle(scale, False, words)
    if mean := _mean_beyond_reach(pilot):
        words = (
            "the mean lies in tails that no sample reaches, and the variance looks infinite; check "
            "the size of the diffusion, or bound the functional, as in min(..., 1000)"
        )
        return Obstacle(min(mean, 1e150), True, words)
    if bias := float(pilot.hidden_biases[-1]):
        words = (
            f"the payoff tells apart places so close to a boundary that even level {scheme.finest}, "
            f"the finest, has a bias of about {bias:.1g}; move its thresholds away from the boundary, "
            "or smooth it there"
        )
        return Obstacle(bias, True, words)
    return None
