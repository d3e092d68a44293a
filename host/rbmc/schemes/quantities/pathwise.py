"""Decides which derivatives of a run are taken backwards, along each path."""

import math
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from rbmc.graph.tracing import Replay, Tape
from rbmc.mlmc.moments import Moments
from rbmc.problem.shifting import by_variable, direction_of, number_named, numbers_of
from rbmc.schemes.probing.trials import affordable_paths, trial_draw
from rbmc.schemes.quantities.bundle import is_continuous
from rbmc.schemes.quantities.gradients import Gradients
from rbmc.schemes.quantities.members import Members
from rbmc.schemes.quantities.quantity import Quantity
from rbmc.schemes.quantities.retracing import lost_variables, traceable
from rbmc.schemes.scheme import Scheme
from rbmc.schemes.structured.scheme import StructuredScheme
from rbmc_model.formats import FloatArray

_NUMBERS_FOR_AN_OUTPUT = 3  # with fewer, a tiny shift of each costs less than the way back
_MOST_OUTPUTS = 16
_TRIAL_LEVEL, _TRIAL_STEPS, _TRIAL_PATHS = 3, 1 << 18, 4096
# The trial shift moves each number by at most this share, and a payoff by that of its deviation.
_MOST_SHARE, _MOST_EFFECT = 2.0**-7, 2.0**-5
_MOST_MISMATCH = 0.3  # between the shift's effect on a path and what the derivatives make of it
_NEGLIGIBLE = 1e-9  # of a payoff's size
_PARTING = 100  # times a payoff's kurtosis: such a derivative shows that close paths part


def _size(values: FloatArray) -> Any:
    return np.sqrt(np.mean(np.square(values), axis=-1))


@np.errstate(all="ignore")
def _refuted(gradients: Gradients, sampler: Any) -> set[str]:
    """Returns the outputs whose derivatives do not explain a shift of all numbers at once.

    A payoff may jump without a comparison, as u / abs(u) does, or change on a tiny scale.
    """
    problem, level = gradients.members.problem, min(_TRIAL_LEVEL, gradients.finest)
    paths = affordable_paths(gradients.steps(level, False), _TRIAL_STEPS, _TRIAL_PATHS)
    draw = trial_draw(paths, "pathwise")
    outputs = list(dict.fromkeys(quantity.output for quantity in gradients.quantities))
    spellings = dict.fromkeys(q.sensitivity for q in gradients.quantities if q.sensitivity)
    by_direction = dict(zip(gradients.directions, spellings, strict=True))
    names = list(by_direction.values())
    (outcome,) = sampler.outcomes(level, False, draw)
    payoffs = np.array([outcome[Quantity(output)] for output in outputs])
    slopes = np.array([[outcome[Quantity(output, name)] for name in names] for output in outputs])
    values = np.array([number_named(problem, name) for name in names])
    effects = _MOST_EFFECT * payoffs.std(axis=1)[:, None] / _size(slopes) / math.sqrt(len(names))
    shifts = np.fmin.reduce(
        [_MOST_SHARE * np.where(values, abs(values), 1), *np.where(effects, effects, np.nan)]
    )
    shifts *= np.random.default_rng(0).choice([-1, 1], len(names))
    own = numbers_of(problem)
    replay = Replay(gradients.tape, sampler.traced_inputs(level, False))
    for share in (1, 1 / 8, 1 / 64):  # as a wider one may break a guard
        moved = [values + side * share * shifts for side in (1, -1)]
        moves = (by_variable(problem, dict(zip(names, each, strict=True))) for each in moved)
        slots = [
            replay({n: new - own[n] for n, new in move.items()}, as_shifts=True) for move in moves
        ]
        if None not in slots:
            break
    else:
        return set(outputs)
    high, low = (sampler.replayed(each).outcomes(level, False, draw)[0] for each in slots)
    is_lone = [not direction.entry for direction in by_direction]

    def holds(output: str, payoff: FloatArray, slope: FloatArray) -> bool:
        change = (high[Quantity(output)] - low[Quantity(output)]) / 2
        mismatch = _size(change - (share * shifts) @ slope)
        usual = _PARTING * Moments.of(payoff).kurtosis
        parts = any(Moments.of(each).kurtosis > usual for each in slope[is_lone])
        return not parts and mismatch <= _MOST_MISMATCH * _size(change) + _NEGLIGIBLE * _size(
            payoff
        )

    return {o for o, *arrays in zip(outputs, payoffs, slopes, strict=True) if not holds(o, *arrays)}


def pathwise(
    members: Members, sensitivities: Sequence[str], sampler: Callable[[Scheme], Any]
) -> tuple[Members, list[Quantity]]:
    """Returns the derivatives that are best taken backwards, and the traced members for them."""
    problem, known = members.problem, traceable(members.problem)
    firsts = (name for name in sensitivities if "," not in name)
    variables = {name: direction_of(problem, name.strip()).name for name in firsts}
    variables = {name: variable for name, variable in variables.items() if variable in known}
    if not (variables and members.can_be_traced):
        return members, []
    main = cast(StructuredScheme, members.main)
    outputs = [name for n, name in enumerate(members.outputs) if main.is_differentiable(n)]
    is_few = len(variables) < _NUMBERS_FOR_AN_OUTPUT * len(outputs) and is_continuous(members)
    if is_few or not 0 < len(outputs) <= _MOST_OUTPUTS:
        return members, []
    traced = members.moved({}, tape := Tape(variables.values()))
    lost = lost_variables(tape, [traced.main], lambda *moved: [members.moved(*moved).main])
    names = [name for name, variable in variables.items() if variable not in lost]
    if not names or traced.main.cells != main.cells:
        return members, []
    trial = Gradients(traced, [Quantity(output, by) for output in outputs for by in ("", *names)])
    refuted = _refuted(trial, sampler(trial))
    return traced, [q for q in trial.quantities if q.sensitivity and q.output not in refuted]
