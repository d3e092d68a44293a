"""The kernel of an adjoint graph, which takes a block of paths through all its steps and back."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rbmc.backends.native.code import Code, Operand, Vector, intrinsic, select
from rbmc.backends.native.jit import kernel
from rbmc.backends.native.walk import Evaluation, whole
from rbmc.graph.adjoint import Sections
from rbmc.graph.listing import Structure

WIDEST = 64  # paths at a time
_PATHS_PER_ROW = 3  # a vector added to a row takes about as long as so many paths one by one


def _states_read(structure: Structure, slots: Sequence[int]) -> set[int]:
    leaves = (structure.instructions[slot] for slot in structure.needed_by(slots))
    return {operands[0] for kind, operands in leaves if kind == "state"}


@kernel
def walk_back(
    code: Code, structure: Structure, sections: Sections, dtype: np.dtype, held: tuple[int, ...]
) -> None:
    """Writes the kernel that adds each path's tallies to its column.

    Tallies lie as [row, column] in double precision, with WIDEST columns for each span of
    paths. The history has room for all states on each
    step, and the spill for two vectors. The other arguments are those of `walk`.
    """
    row_length, span, first_path, steps, paths = (code.integer() for _ in range(5))
    inputs, is_single = [code.array(dtype) for _ in range(3)], dtype == np.float32
    tallies, history, spill = code.array(np.float64), code.array(dtype), code.array(dtype)
    evaluate = Evaluation(code, structure, inputs, held, revised=is_single)
    width, count, ends = evaluate.width, sections.adjoints, 2 * sum(sections)
    adjoints = [structure.instructions[slot][1][0] for slot in structure.outputs[:count]]
    forward = [n for n in range(len(structure.moves)) if n not in adjoints]
    backward_slots = [structure.moves[n] for n in adjoints]
    kept = sorted(_states_read(structure, [*backward_slots, *structure.traced]) - {*adjoints})

    def add(row_slot: int, value: Vector, rows: Vector, column: Vector, step: Operand) -> None:
        if is_single:  # the correction sees the same zero, and supplies the true value
            value = select(abs(value) < np.inf, value, 0)
        kind, operands = structure.instructions[row_slot]
        if kind in ("number", "curve"):
            place = whole(evaluate.input(kind, operands[0], step)) * row_length + column
            tallies[place] = tallies.load(place, width) + value
            return
        # The paths of a step mostly read a few neighbouring entries of a table.
        picks = whole(rows)
        low, high = (picks.reduced(partial(intrinsic, end)) for end in ("smin", "smax"))
        with code.when(are_close := high - low < width // _PATHS_PER_ROW):
            with code.loop(high.astype(np.int64) + 1, start=low) as row:
                place, is_own = row * row_length + column, picks == row.astype(picks.dtype)
                tallies[place] = tallies.load(place, width) + select(is_own, value, 0)
        with code.when(~are_close):
            spill[0], spill[width] = value, rows
            with code.loop(width) as lane:
                place = whole(spill[width + lane]) * row_length + column + lane
                tallies[place] = tallies[place] + spill[lane]

    with code.loop(paths, width) as path:
        states, place = evaluate.states(), code.block * paths + path - first_path
        column = place / span * WIDEST + place % WIDEST

        def advance(
            moved: Sequence[int], slots: Sequence[int], pairs: Sequence[int], step: Operand
        ) -> None:
            """Gives some states the values in `slots`, and adds the tallies in `pairs`."""
            values = evaluate([*pairs, *slots], states, path, step)
            for n in range(0, len(pairs), 2):
                add(pairs[n + 1], values[n], values[n + 1], column, step)
            for number, value in zip(moved, values[len(pairs) :], strict=True):
                states[number].value = value

        with code.loop(steps) as step:
            for n, number in enumerate(kept):
                history[(step * len(kept) + n) * width] = states[number].value
            advance(forward, [structure.moves[n] for n in forward], (), step)
        outputs = structure.outputs
        advance(adjoints, outputs[count : 2 * count], outputs[2 * count : ends], steps)
        with code.loop(steps) as done:
            step = steps - 1 - done
            for n, number in enumerate(kept):
                states[number].value = history.load((step * len(kept) + n) * width, width)
            advance(adjoints, backward_slots, structure.traced, step)
        advance((), (), outputs[ends:], steps)
