"""How fast the drift changes with the variables that step."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from rbmc.schemes.structured.factors import Factor
from rbmc.schemes.structured.step import all_at
from rbmc_model.formats import FloatArray
from rbmc_model.lfsr import stream_for, words

_PROBES = 256
_NEAREST, _FURTHEST, _SHIFT = 0.03, 3, 0.01  # in units of a state's start, or of its logarithm


@np.errstate(all="ignore")
def lipschitz_constant(
    factors: Sequence[Factor], averages: Mapping[sympy.Symbol, FloatArray]
) -> float:
    """Estimates it from pairs of close points around the start, at times all over the horizon. It
    is NaN if the drift is not defined at some of them."""
    uniform = words(stream_for("lipschitz"), 2 * len(factors) * _PROBES) / 2.0**31 - 1
    places, shifts = uniform.reshape(2, len(factors), _PROBES)
    places = places * np.geomspace(_NEAREST, _FURTHEST, _PROBES)
    starts = np.array([[0 if f.logarithmic else float(f.start)] for f in factors])
    units = np.where(starts, np.abs(starts), 1)
    timely = {s: v[np.linspace(0, len(v) - 1, _PROBES).astype(int)] for s, v in averages.items()}

    def drifts(offsets: FloatArray) -> FloatArray:
        variables = zip(factors, starts + units * offsets, strict=True)
        point = timely | {factor.state: factor.value(values) for factor, values in variables}
        values = all_at([factor.drift for factor in factors], point)
        return np.array([np.broadcast_to(np.asarray(value), _PROBES) for value in values]) / units

    changes = drifts(places + _SHIFT * shifts) - drifts(places)
    return float((np.abs(changes).max(axis=0) / np.abs(_SHIFT * shifts).max(axis=0)).max())
