"""Shares hard multipliers among products, in a datapath that takes a path only every few clocks.

With an initiation interval of n, a product that starts at time t needs a multiplier on the clocks
that are t modulo n. So n products with different remainders can have the same one.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import reduce
from operator import or_

from amaranth import Mux, Signal, signed

from rbmc_hdl.naming import signals
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.tailored.operations import PRODUCT_LATENCY, hard_product
from rbmc_model.formats import OPERAND_BITS

SHARED_LATENCY = PRODUCT_LATENCY + 1  # with a clock to select the factors


def staggered(earliest: Mapping[int, int], interval: int) -> dict[int, int]:
    """Returns a modulo schedule for the fewest multipliers. Each product, known by its place in the
    datapath, starts less than `interval` clocks after its `earliest` time."""
    multipliers, taken, starts = -(-len(earliest) // interval), Counter[int](), {}
    for slot, time in earliest.items():
        free = (t for t in range(time, time + interval) if taken[t % interval] < multipliers)
        starts[slot] = next(free)
        taken[starts[slot] % interval] += 1
    return starts


class SharedMultipliers:
    """Builds products in SHARED_LATENCY clocks. `advance` pulses for each path, at time 0."""

    def __init__(self, pipe: Pipeline, advance: Timed, interval: int) -> None:
        self._pipe, self._advance, self._interval = pipe, advance, interval
        self._taken = Counter[int]()  # multipliers, by phase
        # For each multiplier: the phase, the factors and the result of each of its products.
        self._users: dict[int, list[tuple[int, Signal, Signal, Signal]]] = defaultdict(list)

    def product(self, a: Timed, b: Timed) -> Timed:
        """Returns the exact product of two factors in the same pipeline stage."""
        phase = a.time % self._interval
        first, second = signals("first_factor second_factor", signed(OPERAND_BITS))
        product = Signal(signed(2 * OPERAND_BITS))
        self._pipe.m.d.comb += [first.eq(a.value), second.eq(b.value)]
        self._users[self._taken[phase]].append((phase, first, second, product))
        self._taken[phase] += 1
        return Timed(product, a.time + SHARED_LATENCY)

    def connect(self) -> None:
        """Adds the multipliers, once all products are known."""
        pipe = self._pipe
        for users in self._users.values():
            phases, firsts, seconds, products = zip(*users, strict=True)
            selects = [pipe.at(self._advance, phase).value for phase in phases]
            chosen = (
                reduce(
                    or_, (Mux(now, factor, 0) for now, factor in zip(selects, side, strict=True))
                )
                for side in (firsts, seconds)
            )
            result = hard_product(pipe, *(Timed(pipe.registered(side), 0) for side in chosen))
            pipe.m.d.comb += [product.eq(result.value) for product in products]
