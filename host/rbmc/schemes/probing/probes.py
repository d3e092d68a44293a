"""The probes for errors that a run's samples would not show. They run before it draws any."""

import math

import numpy as np

from rbmc.mlmc.findings import Finding
from rbmc.problem.functional import Functional
from rbmc.schemes.probing.boundary_layers import layer_biases, layers_of
from rbmc.schemes.probing.moving_boundaries import moving_boundary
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


def _tail_power(payoffs: FloatArray, extremes: int) -> float:
    """Estimates the power as which the payoffs' tail falls, by Hill's estimator."""
    finite = payoffs[np.isfinite(payoffs)]
    sizes = np.sort(np.abs(finite - np.median(finite)))[-extremes - 1 :]
    mean_log = np.log(sizes[1:] / sizes[0]).mean() if sizes.size > 1 and sizes[0] else 0
    return 1 / float(mean_log) if mean_log else math.inf


def may_have_heavy_tails(pilot: Pilot) -> bool:
    pooled = np.concatenate([level.outcomes[0][PAYOFF] for level in pilot.levels[-4:]])
    return _tail_power(pooled, _SOME_EXTREMES) <= _SUSPECT


def _has_heavy_tails(pilot: Pilot) -> bool:
    if not may_have_heavy_tails(pilot):
        return False
    samples = int(np.clip(_TAIL_STEPS // pilot.scheme.work(pilot.depth), *_TAIL_SAMPLES))
    payoffs = pilot.payoffs(samples, 1)
    power = _tail_power(payoffs, _EXTREMES)
    levels_off = _tail_power(payoffs, _FEW_EXTREMES) > _SUSPECT
    if power > _HEAVY or levels_off or 2 * pilot.payoff_distance > np.ptp(payoffs):
        return False
    return _SAME_TAIL * power < _tail_power(pilot.payoffs(samples, STRETCH), _EXTREMES) < _SUSPECT


def _mean_beyond_reach(pilot: Pilot) -> float:
    """What the payoff gains where the normal that matters most is larger than any that is drawn."""

    def sizes(leads: FloatArray) -> FloatArray:
        both = np.repeat(np.append(leads, -leads), _PATHS_FOR_A_LEAD)
        payoffs = pilot.source.conditioned(pilot.depth, both)[PAYOFF].reshape(2, len(leads), -1)
        return np.nan_to_num(np.abs(payoffs - pilot.payoff.mean)).max(axis=(0, 2))

    if pilot.deviation and pilot.levels[-1].fine.stretched_range < _FAST_GROWTH * pilot.deviation:
        return 0.0
    if (near := sizes(_LEADS)).any():
        return float(near @ (np.exp(-(_LEADS**2) / 2) / math.sqrt(2 * math.pi)))
    return float(sizes(_FURTHER_LEADS).max() * 1e-300)  # all underflowed; then an overflow tells


def unresolved_scale(pilot: Pilot) -> Finding | None:
    scheme, first = pilot.scheme, pilot.first_resolved
    if first < max(scheme.finest, 1):
        return Finding(f"levels before {first} do not resolve {scheme.unresolved}", (0,), first)
    words = (
        f"even level {scheme.finest}, the finest, does not resolve {scheme.unresolved}; "
        "shorten the horizon, or smooth or average out the finest scale"
    )
    return Finding(words, [pilot.scale], first, unbounded=True)


def infinite_variance(pilot: Pilot) -> Finding | None:
    if not pilot.scheme.differenced and _has_heavy_tails(pilot):
        words = (
            "the variance looks infinite, and the mean may be too; bound the functional, as in "
            "min(..., 1000), or keep its denominator away from zero"
        )
        return Finding(words, [pilot.scale], unbounded=True)
    words = (
        "the mean lies in tails that no sample reaches, and the variance looks infinite; check "
        "the size of the diffusion, or bound the functional, as in min(..., 1000)"
    )
    return Finding(words, [min(mean, 1e150)]) if (mean := _mean_beyond_reach(pilot)) else None


def boundary_bias(pilot: Pilot) -> Finding | None:
    scheme, plain = pilot.scheme, pilot.outcomes[0]
    biases = np.zeros(scheme.finest + 1)
    if isinstance(functional := scheme.functional, Functional):
        for layer in layers_of(scheme, plain):
            biases += layer_biases(layer, functional, plain, pilot.depth, scheme.finest)
    words = (
        f"the payoff tells apart places so close to a boundary that even level {scheme.finest}, "
        f"the finest, has a bias of about {biases[-1]:.1g}; move its thresholds away from the "
        "boundary, or smooth it there"
    )
    return Finding(words, biases.tolist()) if biases.any() else None


@np.errstate(all="ignore")
def findings_of(pilot: Pilot) -> list[Finding]:
    """What all probes find, up to the first finding after which no run can converge."""
    findings = []
    for probe in (moving_boundary, unresolved_scale, infinite_variance, boundary_bias):
        if finding := probe(pilot):
            findings.append(finding)
            if finding.unbounded:
                break
    return findings
