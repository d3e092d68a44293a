"""Decides when each operation starts, such that the delay lines hold the fewest bits."""

from collections.abc import Mapping, Sequence

from scipy.optimize import linprog
from scipy.sparse import coo_array

from rbmc_model.tailored.circuit import Op

_HASTE = 1e-3  # in bits: of two schedules with equal delays, the earlier one is taken


def still_slots(ops: Sequence[Op]) -> set[int]:
    """Returns the slots that hold still for a whole job, and so need no delays."""
    still: set[int] = set()
    for slot, op in enumerate(ops):
        if op.name in ("constant", "register") or (op.operands and still >= set(op.operands)):
            still.add(slot)
    return still


def schedule(
    ops: Sequence[Op],
    latencies: Sequence[int],
    arrivals: Mapping[int, int],
    loops: Sequence[tuple[int, int, int]] = (),
) -> list[int]:
    """Returns the clock at which each operation starts. `arrivals` fix when some slots start. In
    each of the `loops`, the first slot takes the second's value of so many clocks before.

    The unknowns are each slot's start, and its last use. All limits are on differences of two of
    them, so the linear program has a solution in whole numbers.
    """
    count, still = len(ops), still_slots(ops)
    uses = [(user, slot, 0) for user, op in enumerate(ops) for slot in op.operands]
    limits = [(slot, count + slot, -latencies[slot]) for slot in range(count)]
    for user, slot, lag in [*uses, *loops]:
        if slot not in still:
            limits += [(slot, user, lag - latencies[slot]), (user, count + slot, -lag)]
    earlier, later, most = zip(*limits, strict=True)
    rows = [*range(len(limits))] * 2
    matrix = coo_array(([1] * len(limits) + [-1] * len(limits), (rows, earlier + later)))
    # Only what is taken of a word or a row is ever delayed, as taking it costs nothing.
    bits = [1000 if op.name in ("word", "read") else op.bits for op in ops]
    # A state leaves a clock for its own copy of the mark that begins a path.
    earliest = dict.fromkeys((state for state, _, _ in loops), 1) | dict(arrivals)
    bounds = [(earliest.get(slot, 0), arrivals.get(slot)) for slot in range(2 * count)]
    costs = [*(_HASTE - width for width in bits), *bits]
    solution = linprog(costs, matrix, most, bounds=bounds, method="highs-ds")
    if not solution.success:
        raise ValueError("a loop of the step takes longer than its paths' turns")
    return [round(start) for start in solution.x[:count]]
