"""Fits a scheme to its events by trial paths, which also show what is wrong with them.

A cell of level 0 is halved until a path in it expects at most one event, and stops there with a
chance of at most a half. Where hardly a path is left, cells stay wide: a long horizon is cheap.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from rbmc.errors import InputError
from rbmc.schemes.events.scheme import EventScheme, Fit
from rbmc.schemes.events.step import ACTIVITY, COUNT, EXPOSURE, FAULT, HIGHEST_COUNT, MOVES
from rbmc.schemes.probing.trials import OutcomeSource, affordable_paths, trial_draw
from rbmc.schemes.scheme import Outcome, Scheme
from rbmc.schemes.structured.grids import divided
from rbmc_model.formats import FloatArray

MAX_EVENTS_ON_A_PATH = 4096

_STEP_BUDGET, _MOST_PATHS = 1 << 18, 1024
_FEWEST_STEPS = 256  # longer ones may take paths to faults that the process does not have
_FEWEST_WITNESSES = 8  # paths that reach a cell, for it to be judged
_MOST_HALVINGS = 24  # as all paths of an ODE may stop at the same time
_RARE_COUNT = 1 / 128  # on a path: a pilot's samples may then all miss the event
_RAISED_COUNT, _MOST_RAISED = 1 / 16, 1 / 2  # on a path: of one rare event, and of all together


def _level_of(cells: int) -> int:
    return ((_FEWEST_STEPS - 1) // cells).bit_length()


def _sampled(scheme: EventScheme, sampler: Callable[[Scheme], OutcomeSource]) -> Outcome:
    level = _level_of(scheme.cells)
    paths = affordable_paths(scheme.cells << level, _STEP_BUDGET, _MOST_PATHS)
    return sampler(scheme).outcomes(level, False, trial_draw(paths, "events"))[0]


def _by_cell(outcome: Outcome, cells: int) -> tuple[FloatArray, FloatArray]:
    """Returns how many paths reach each cell, and how many events each of them expects there."""
    shape = cells, -1, outcome[MOVES].shape[1]
    reaching = outcome[MOVES].reshape(shape)[:, 0].sum(axis=1)
    total = np.nan_to_num(outcome[ACTIVITY], posinf=1e30).reshape(shape).sum(axis=(1, 2))
    return reaching, total / np.maximum(reaching, 1)


def _check(outcome: Outcome, scheme: EventScheme) -> None:
    finite = np.isfinite([outcome[state] for state in scheme.states]).all(axis=0)
    for name, values in outcome.items():
        if isinstance(name, tuple) and name[0] == FAULT and (values[finite] > 0).any():
            raise InputError(name[1])


def _least_rates(outcome: Outcome, counts: Mapping[str, float], horizon: float) -> dict[str, float]:
    """Returns the rates at which the rare events become frequent."""
    rare = [key for key, count in counts.items() if count < _RARE_COUNT]
    count = min(_RAISED_COUNT, _MOST_RAISED / max(len(rare), 1))
    return {key: count / (float(outcome[EXPOSURE, key].mean()) or horizon) for key in rare}


def _resolving_level(outcome: Outcome, cells: int) -> int:
    """Finds the level on which hardly a path meets a rate that its steps cannot follow. On coarser
    ones, a short stay in some state may begin and end unseen."""
    highest = np.sort(np.nan_to_num(outcome[HIGHEST_COUNT], posinf=1e30))[-_FEWEST_WITNESSES]
    return max(math.ceil(math.log2(highest) - 0.01) + _level_of(cells), 0) if highest else 0


@np.errstate(all="ignore")
def fitted(
    scheme: EventScheme, sampler: Callable[[Scheme], OutcomeSource], may_weigh: bool = True
) -> EventScheme:
    """Returns the scheme on its grid. If it `may_weigh` paths, rare events are made frequent."""
    nodes = scheme.nodes
    for _ in range(_MOST_HALVINGS):
        outcome = _sampled(scheme.fitted(nodes, Fit(on_trial=True)), sampler)
        reaching, expected = _by_cell(outcome, len(nodes) - 1)
        crowded = (reaching >= _FEWEST_WITNESSES) & (expected > 1 + 1e-9)
        if not crowded.any():
            break
        if len(nodes) + crowded.sum() > len(scheme.nodes) + 2 * MAX_EVENTS_ON_A_PATH:
            raise InputError(
                f"events: a path has more than {MAX_EVENTS_ON_A_PATH:,} of them, the limit; check "
                "that no rate explodes, shorten the horizon, or make small jumps a diffusion"
            )
        nodes = divided(nodes, 1 + crowded)
    centres = {name: float(np.median(np.nan_to_num(outcome[name]))) for name in scheme.payoffs}
    at_rates = (event.key for event in scheme.dynamics.events if event.rate is not None)
    counts = {key: float(outcome[COUNT, key].mean()) for key in at_rates}
    least_rates = _least_rates(outcome, counts, scheme.dynamics.horizon) if may_weigh else {}
    fit = Fit(True, 0, least_rates, counts, centres)
    if fit.least_rates:
        outcome = _sampled(scheme.fitted(nodes, fit), sampler)
    _check(outcome, scheme)
    level = _resolving_level(outcome, len(nodes) - 1)
    return scheme.fitted(nodes, fit._replace(on_trial=False, first_resolved=level))
