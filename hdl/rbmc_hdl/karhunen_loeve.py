"""Builds the Karhunen-Loeve lane, equal to `rbmc_model.karhunen_loeve`.

Each clock takes a row of `ways` terms of one sample, and gives each a fine and a coarse datapath.
"""

from typing import Any, NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value

from rbmc_hdl.lane import Lane
from rbmc_hdl.lfsr import several_words
from rbmc_hdl.logic import beyond, less
from rbmc_hdl.naming import signals
from rbmc_hdl.pipeline import Pipeline, Timed, named_by_field, timed_at
from rbmc_hdl.quantile import quantile
from rbmc_hdl.table import loadable
from rbmc_model import karhunen_loeve as model
from rbmc_model import table
from rbmc_model.formats import COUNT_BITS, WORD_BITS


class _Row(NamedTuple):
    """These flags describe the row of terms that enters the pipeline in each clock."""

    valid: Timed
    address: Timed
    first: Timed  # of its sample
    last: Timed
    in_first_half: Timed  # of the sample's rows, or the only one
    closes: Timed  # the job


class KarhunenLoeveLane(Lane):
    """This lane sums `ways` terms of a Karhunen-Loeve series in a clock, and pays on the sum.

    It has the ports of `Lane`. A term is the product of two signed operands less TERM_DROPPED_BITS,
    and a sum has ACCUMULATOR_BITS. `done` comes 46 clocks after the last row, or 48 with four ways.
    """

    def __init__(self, ways: int = 1) -> None:
        self._ways, self._way_bits = ways, ways.bit_length() - 1
        super().__init__(model.KarhunenLoeveSettings)

    def elaborate(self, platform: Any) -> Module:
        pipe = Pipeline(Module())
        job, row = self.job.settings, named_by_field(self._count_rows(pipe))
        short_samples = {1 << level: job.level == level for level in range(self._way_bits)}
        words = several_words(
            pipe, self.job.draw.stream, self.start, row.valid, self._ways, short_samples
        )
        fine: list[Timed] = []
        coarse: list[Timed] = []
        for way, word in enumerate(words):
            bank, depth = (way, self._ways), 1 << model.MAX_LEVEL
            terms = loadable(pipe, self.tables, table.TERMS, depth, model.TERM_ENTRY_BITS, bank)
            # The terms fill several RAMs, so their output gets a clock to travel.
            entry = pipe.read(terms, row.address)
            entry = pipe.at(entry, entry.time + 1)
            # A sample that is shorter than a row leaves the last ways out.
            in_coarse = pipe.registered(job.level > way.bit_length())
            # Synthesis would share a constant register among all the lanes on a chip.
            in_fine = pipe.registered(job.level >= way.bit_length()) if way else Const(1)
            wanted = pipe.stage(lambda first, has=in_coarse: first & has, row.in_first_half)
            coefficient = entry.map(lambda entry: entry[model.DEMERIT_BITS :].as_signed())
            for addends, budget, takes_part in (
                (fine, job.fine_budget, in_fine),
                (coarse, job.coarse_budget, wanted),
            ):
                y = self._variate(pipe, entry, word, budget)
                addends.append(self._term(pipe, coefficient, y, takes_part))
        outcomes = (
            self._outcome(pipe, row, pipe.total(addends), start)
            for addends, start in ((fine, job.fine_start), (coarse, job.coarse_start))
        )
        self._keep_sums(pipe, [self._sample(pipe, row.last, *outcomes)], row.closes)
        return pipe.m

    def _count_rows(self, pipe: Pipeline) -> _Row:
        """Builds the counters that run through the rows of each sample of a job."""
        m = pipe.m
        level = self.job.settings.level
        mask = pipe.registered(Cat(level > bit for bit in range(self._way_bits, model.MAX_LEVEL)))
        running = Signal()
        last = Signal(reset_less=True)
        index = Signal(len(mask), reset_less=True)
        m.d.sync += index.eq((index + 1) & mask)
        m.d.sync += last.eq(index == pipe.registered(mask & ~1))
        samples_left = Signal(COUNT_BITS + 1, reset_less=True)  # less two: its sign marks the last
        all_samples = pipe.registered(self.job.draw.samples - 2)
        closes = last & samples_left[-1]
        with m.If(last):
            m.d.sync += samples_left.eq(samples_left - 1)
        with m.If(closes):
            m.d.sync += running.eq(0)
        with m.If(self.start):
            m.d.sync += [running.eq(1), samples_left.eq(all_samples)]
            m.d.sync += [index.eq(0), last.eq(~mask[0])]
        valid, indices, first_row = Timed(running, 0), Timed(index, 0), table.TERMS // self._ways
        return _Row(
            # A word then comes just when its bit numbers do.
            valid=pipe.at(valid, 6),
            address=pipe.stage(lambda index: (index + first_row)[: len(mask)], indices),
            first=pipe.stage(lambda index: index == 0, indices),
            last=pipe.stage(lambda valid: valid & last, valid),
            in_first_half=pipe.stage(lambda index: (index & ~(mask >> 1)) == 0, indices),
            closes=pipe.stage(lambda valid: valid & closes, valid),
        )

    def _variate(self, pipe: Pipeline, entry: Timed, word: Timed, budget: Value) -> Timed:
        """Builds a term's normal, or its square, with as many bits as the level's
        budget gives it."""
        job = self.job.settings
        rounded_budget = pipe.registered(budget + ((1 << model.RANK_BITS) - 1))
        demerit = entry.map(lambda entry: entry[: model.DEMERIT_BITS])
        wanted = pipe.stage(lambda d: (rounded_budget - d).shift_right(model.RANK_BITS), demerit)
        bits = pipe.stage(
            lambda wanted, few, many: Mux(many, WORD_BITS, Mux(few, job.least_bits, wanted))[:6],
            wanted,
            pipe.stage(lambda wanted: less(wanted, job.least_bits), wanted),
            pipe.stage(lambda wanted: ~wanted[-1] & wanted[5:].any(), wanted),
        )
        noise = loadable(pipe, self.tables, table.NOISE)
        return quantile(pipe, noise, None, word, bits, unsigned=job.squared)

    def _term(self, pipe: Pipeline, coefficient: Timed, y: Timed, wanted: Timed | Value) -> Timed:
        coefficient = pipe.stage(
            lambda coefficient, wanted: Mux(wanted, coefficient, 0),
            pipe.at(coefficient, y.time - 1),
            timed_at(wanted, y.time - 1),
        )
        product = pipe.multiply(coefficient, y)
        return product.map(lambda term: term.shift_right(model.TERM_DROPPED_BITS))

    def _outcome(self, pipe: Pipeline, row: _Row, addend: Timed, start: Value) -> Timed:
        """Sums a sample's terms. Returns its payoff below its overflow flag."""
        # The multiplier may be far from the sum.
        time, (value, first) = pipe.align(pipe.at(addend, addend.time + 1), row.first)
        # A sum that is never restarted has nothing but the adder in its loop.
        running, before = signals("sum sum_before", model.ACCUMULATOR_BITS, reset_less=True)
        pipe.m.d.sync += running.eq(running + value)
        with pipe.m.If(first):
            pipe.m.d.sync += before.eq(running - start)
        accumulator = pipe.stage(
            lambda running: (running - before)[: model.ACCUMULATOR_BITS].as_signed(),
            Timed(running, time + 1),
        )
        position = self._accumulator_position(pipe, accumulator)
        return pipe.join(self._payoff(pipe, position), pipe.stage(beyond, position))
