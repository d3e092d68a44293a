"""Computes in numpy what a tailored lane computes."""

from functools import partial

import numpy as np

from rbmc_model.formats import Fixed, IntArray
from rbmc_model.job import Draw
from rbmc_model.payoff import Samples
from rbmc_model.tailored.arithmetic import evaluate
from rbmc_model.tailored.circuit import Circuit, Op
from rbmc_model.tailored.job import TailoredSettings, step_words


def run(
    circuit: Circuit, memory: IntArray, settings: TailoredSettings, draw: Draw
) -> list[Samples]:
    """Returns a job's samples for each output. A table's entries must fit its width."""
    words, zeros = step_words(circuit, settings, draw), np.zeros(draw.samples, np.int64)

    def leaf(step: int, states: Fixed, op: Op, index: Fixed = 0) -> Fixed:
        match op.name, op.fixed[0]:
            case "word", number:
                return words[number, step]
            case "step", bits:
                return np.int64(step % (1 << bits))
            case "state", number:
                return states[number]
            case "constant", value:
                return np.int64(value)
        return memory[circuit.addresses[op.fixed[0]] + index]

    lowest = {op.fixed[0]: zeros + op.low for op in circuit.step if op.name == "state"}
    values = evaluate(circuit.step, partial(leaf, 0, lowest))
    states = [values[state.start] for state in circuit.states]
    for step in range(settings.steps):
        values = evaluate(circuit.step, partial(leaf, step, states))
        states = [values[state.moved] for state in circuit.states]
    values = evaluate(circuit.payoff, partial(leaf, 0, states))
    overflowed = values[circuit.overflowed] + zeros != 0
    return [Samples(values[slot] + zeros, overflowed) for slot in circuit.outputs]
