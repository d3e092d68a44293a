"""Holds what all stock lanes share: their ports, and the way from a path's payoff to the job's
sums. A lane is one independent sampler on the chip."""

from typing import NamedTuple

from amaranth import Cat, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from rbmc_hdl.accumulator import accumulate
from rbmc_hdl.logic import within
from rbmc_hdl.path_store import PathStore
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.record import layout_of
from rbmc_hdl.table import TABLE_PORT, loadable, lookup
from rbmc_model import table
from rbmc_model.formats import PAYOFF_BITS, POSITION_BITS
from rbmc_model.job import Draw
from rbmc_model.payoff import (
    INTEGRAND_DROPPED_BITS,
    MIDDLE,
    PAYOFF_DROPPED_BITS,
    ZOOM_BITS,
    Sums,
)


class Ending(NamedTuple):
    """These flags from a lane's control mark the items that end a path."""

    counts: Timed  # ends a sample
    closes: Timed  # the last item of the job
    holds: Timed  # may end a fine path whose coarse path is still to come
    slot: Timed | None = None  # which sample the item belongs to, if they are interleaved


class Sample(NamedTuple):
    """A sample is the fine payoff minus the coarse one, and whether either path overflowed. Both
    are zero for an item that ends no sample."""

    difference: Timed
    overflowed: Timed


class Lane(wiring.Component):
    """A lane runs one job at a time, and answers with the sums of its samples.

    - `tables`: writes one entry of the table memory on each strobe.
    - `job`: the draw and the `settings` record. It holds still from four clocks before `start`
      until `done`.
    - `start`, `done`: pulses of one clock. Each kind of lane states its latency.
    - `sums`: the exact integers of `rbmc_model.payoff.Sums`, from `done` until the next start. A
      payoff is a signed number of PAYOFF_BITS.
    """

    def __init__(self, settings: type) -> None:
        job = data.StructLayout({"draw": layout_of(Draw), "settings": layout_of(settings)})
        super().__init__(
            {
                "tables": In(TABLE_PORT),
                "job": In(job),
                "start": In(1),
                "sums": Out(layout_of(Sums)),
                "done": Out(1),
            }
        )

    def _table(self, pipe: Pipeline, base: int, position: Timed, dropped: int = 0) -> Timed:
        ram = loadable(pipe, self.tables, base)
        value = lookup(pipe, ram, position.map(lambda position: position[:POSITION_BITS]))
        return value.map(lambda value: value.shift_right(dropped))

    def _integrand(self, pipe: Pipeline, position: Timed) -> Timed:
        return self._table(pipe, table.INTEGRAND, position, INTEGRAND_DROPPED_BITS)

    def _payoff(self, pipe: Pipeline, position: Timed) -> Timed:
        return self._table(pipe, table.PAYOFF, position, PAYOFF_DROPPED_BITS)

    def _accumulator_position(self, pipe: Pipeline, accumulator: Timed) -> Timed:
        """Scales a path's running sum to a position in the payoff table, in five clocks."""
        zoomed = accumulator.map(lambda accumulator: accumulator.shift_left(ZOOM_BITS))
        shifted = pipe.shift_right(zoomed, self.job.settings.accumulator_shift)
        # Far outside the table only the low bits matter, so the adder can be short.
        offset = pipe.stage(
            lambda low, near: Cat(low, Mux(near, low[-1].replicate(3), 0b010)).as_signed(),
            shifted.map(lambda offset: offset[: POSITION_BITS + 1]),
            pipe.stage(lambda offset: within(offset, POSITION_BITS + 1), shifted),
        )
        return pipe.stage(lambda offset: offset + MIDDLE, offset)

    def _sum_up(self, pipe: Pipeline, payoff: Timed, overflowed: Timed, ending: Ending) -> None:
        """Keeps the sums for a lane whose coarse paths end after their fine ones."""
        latest, coupled = pipe.join(payoff, overflowed), self.job.settings.coupled
        if ending.slot is None:
            held = Timed(Signal(len(latest.value), reset_less=True, name="held"), latest.time)
            with pipe.m.If(pipe.at(ending.holds, latest.time).value):
                pipe.m.d.sync += held.value.eq(latest.value)
        else:
            store = PathStore(pipe, len(latest.value), ending.slot, 1 << len(ending.slot.value))
            held = store.read(latest.time)
            store.write(latest, ending.holds)
        fine = pipe.stage(lambda held, latest: Mux(coupled, held, latest), held, latest)
        self._keep_sums(pipe, [self._sample(pipe, ending.counts, fine, latest)], ending.closes)

    def _sample(
        self, pipe: Pipeline, counts: Timed, fine: Timed, coarse: Timed | None = None
    ) -> Sample:
        """Builds a sample from outcomes, each of which is a payoff below its path's
        overflow flag."""

        def payoff(outcome: Value) -> Value:
            return outcome[:PAYOFF_BITS].as_signed()

        difference, overflowed = fine.map(payoff), fine.map(lambda fine: fine[-1])
        if coarse is not None:
            coarse = pipe.stage(lambda coarse: Mux(self.job.settings.coupled, coarse, 0), coarse)
            difference = pipe.stage(lambda a, b: payoff(a) - payoff(b), fine, coarse)
            overflowed = pipe.stage(lambda a, b: a[-1] | b[-1], fine, coarse)
        return Sample(
            pipe.stage(lambda difference, counts: Mux(counts, difference, 0), difference, counts),
            pipe.stage(lambda overflowed, counts: overflowed & counts, overflowed, counts),
        )

    def _keep_sums(self, pipe: Pipeline, samples: list[Sample], closes: Timed) -> None:
        """Accumulates the samples and their squares, and pulses `done` once the
        sums have settled."""
        terms, overflows = zip(*samples, strict=True)
        squares = [
            pipe.multiply(term, term).map(lambda square: square[: 2 * PAYOFF_BITS])
            for term in terms
        ]
        square, settled = pipe.total(squares), 0
        for port, addend in (
            (self.sums.total, pipe.total(terms)),
            (self.sums.squares, square),
            (self.sums.overflows, pipe.total(overflows)),
        ):
            total = accumulate(pipe, pipe.leaving(addend), self.start, len(port))
            pipe.m.d.comb += port.eq(total.value)
            settled = max(settled, total.time)
        closed = pipe.leaving(pipe.at(closes, square.time))
        pipe.m.d.comb += self.done.eq(pipe.after(closed, settled - square.time).value)
