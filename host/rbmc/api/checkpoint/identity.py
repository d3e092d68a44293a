"""What must be the same in two runs for one to use the other's samples."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rbmc.api.options import LANE_ENGINES
from rbmc.api.placement import Placement
from rbmc.errors import InputError
from rbmc.problem.callback import Callback
from rbmc.problem.definition import Problem, outputs_of
from rbmc.problem.identity import identity_parts
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.probing.trials import trial_draw
from rbmc.schemes.scheme import PAYOFF, Scheme

LANES = "twin, rtl or board"
SCHEME, _FINEST = "the scheme", "the finest level"
_PROBE = "a probe of the functional"


def _probe(pilots: Iterable[Pilot]) -> float:
    """Tells Python functions apart, by their values on some fixed and far-reaching paths."""
    draw, total = trial_draw(1024, "probe"), 0.0
    for weight, pilot in enumerate(pilots, 1):
        payoffs = pilot.source.outcomes(min(3, pilot.scheme.finest), False, draw, 2)[0][PAYOFF]
        total += weight * float(np.arcsinh(payoffs[np.isfinite(payoffs)]).sum())
    return total


def identity_of(problem: Problem, placement: Placement) -> dict[str, Any]:
    options, pilots, layout = placement
    levels, pilot = options.levels, placement.pilot
    derivatives = " ".join(dict.fromkeys(options.sensitivities))
    identity = {
        **identity_parts(problem),
        **({"the list of sensitivities": derivatives} if derivatives else {}),
        "seed": int(options.seed),
        "bits": int(options.bits),
        "extra_bits": int(options.extra_bits),
        "engine": LANES if options.engine in (None, *LANE_ENGINES) else options.engine,
        "schedule": f"fixed, from level {levels[0]}" if levels else options.schedule,
        SCHEME: pilot.scheme.name,
        _FINEST: pilot.scheme.finest,
    }
    if description := layout.backend.description:
        identity["the tailored lane"] = description.name
    functions = [
        name for name, output in outputs_of(problem).items() if isinstance(output, Callback)
    ]
    if called := [p for q, p in pilots.items() if q.output in functions and not q.sensitivity]:
        identity[_PROBE] = _probe(called)
    return identity


def _other_run(key: str, there: object, here: object) -> InputError:
    return InputError(
        f"belongs to another problem or run: {key} is {there} there and {here} here; "
        "name another file"
    )


def check_parts(stored: dict[str, Any], parts: Mapping[str, Any]) -> None:
    """Checks the problem alone, before it is piloted."""
    for key in [*parts, *(key for key in stored if key.startswith("controls."))]:
        if stored.get(key) != parts.get(key):
            raise _other_run(key, stored.get(key, "absent"), parts.get(key, "absent"))


def check_same(stored: dict[str, Any], present: dict[str, Any], scheme: Scheme) -> None:
    for key in sorted(present | stored, key=lambda key: key in (SCHEME, _FINEST, _PROBE)):
        if key == SCHEME and key not in stored:  # version 1 knew only the released ones
            if scheme.on_stock_lanes:
                continue
            raise InputError(
                "was sampled with a scheme that is unsound for this problem, as "
                f"{scheme.reason or 'it misses part of the process'}; name another file"
            )
        there, here = (identity.get(key, "absent") for identity in (stored, present))
        # Another machine's arithmetic may round a probe differently.
        if there != here and not (key == _PROBE and math.isclose(there, here, rel_tol=1e-9)):
            raise _other_run(key, there, here)
