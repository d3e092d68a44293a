"""Holds the twin's loops, which take a batch of paths through the golden model's own functions.

A kernel writes a job's three sums, and also each sample if it is asked to. Its arguments are those
of `_Job`, and then its own.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rbmc.backends.native.code import Array, Code, Operand, Variable, Vector
from rbmc.backends.native.jit import kernel
from rbmc.backends.native.lfsr import Reader
from rbmc_model import formats, milstein, payoff, quantile, table
from rbmc_model import karhunen_loeve as kl
from rbmc_model import levy_ciesielski as lc
from rbmc_model.formats import INTERLEAVE, POSITION_BITS

# Variates are drawn ahead for so many steps: their lookups then overlap, as steps' cannot.
DRAWN_AHEAD = 32

Switches = tuple[tuple[str, int], ...]  # the registers on which the model branches


class _Job:
    """This declares the arguments that all kernels share, and keeps their sums."""

    def __init__(self, code: Code, settings: Any, switches: Switches) -> None:
        code.short_factors = True  # no multiplier of a lane takes more
        self._code = code
        self.memory: Any = code.array(np.int64)
        self.rom: Any = code.array(np.int64)
        registers = settings(*(code.integer() for _ in settings._fields))
        self.settings = registers._replace(**dict(switches))
        self._count, self._totals = code.integer(), code.array(np.int64)
        self._wants_samples, self._samples = code.integer(), code.array(np.int64)
        self.scratch, self.reader = code.array(np.int64), Reader(code)
        self._sums = [self.variable(0) for _ in payoff.Sums._fields]

    def variable(self, start: Operand) -> Variable:
        return Variable(self._code.vector(start, width=INTERLEAVE))

    @contextmanager
    def batches(self) -> Iterator[Vector]:
        """Loops over the batches, and gives the number of each one's first sample."""
        with self._code.loop(self._count, INTERLEAVE) as first:
            yield first
        for index, total in enumerate(self._sums):
            self._totals[index] = total.value.sum()

    def add(self, first: Vector, value: Vector, overflowed: Vector) -> None:
        with self._code.when(self._wants_samples):
            self._samples[first] = value
        wanted = (self._code.lanes(INTERLEAVE) + (first - self._count)) >> 63
        value &= wanted
        terms = value, value * value, overflowed & wanted
        for total, term in zip(self._sums, terms, strict=True):
            total.value += term

    def draw_by_path(self, words: Operand) -> Vector:
        """Fills the scratch with so many words for each path.

        Returns where each path's words begin.
        """
        with self._code.loop(words * INTERLEAVE, INTERLEAVE) as n:
            self.scratch[n] = self.reader.next()
        return self._code.lanes(INTERLEAVE) * words


@kernel
def milstein_job(code: Code, switches: Switches) -> None:
    run = _Job(code, milstein.MilsteinSettings, switches)
    job, memory, scratch, bridge_reader = run.settings, run.memory, run.scratch, Reader(code)
    mode, steps, ahead = job.mode, 1 << job.level, DRAWN_AHEAD * INTERLEAVE
    sources = [(run.reader, memory, quantile.LOADED + job.level % 2)]
    if milstein.AVERAGE <= mode <= milstein.EXTREME:
        sources.append((bridge_reader, run.rom, milstein.bridge_page(mode, job.level)))

    def variates(place: Vector, quiet: Operand) -> tuple[Vector, Operand]:
        bridge = scratch.load(ahead + place, INTERLEAVE) if sources[1:] else 0
        return scratch.load(place, INTERLEAVE) & (quiet - 1), bridge

    with run.batches() as first:
        paths = [
            (run.variable(job.start), run.variable(milstein.FIRST_ACCUMULATOR[mode]))
            for _ in range(1 + job.coupled)
        ]
        overflowed = run.variable(0)

        def advance(coarse: int, quiet: Operand, *inputs: Any) -> None:
            x, accumulator = paths[coarse]
            x.value, accumulator.value, left = milstein.advance(
                memory, job, mode, coarse, quiet, x.value, accumulator.value, *inputs
            )
            overflowed.value |= left

        with code.loop(steps) as step:
            place = (first * steps + step * INTERLEAVE) % ahead
            with code.when(place == 0):
                for number, (reader, pages, page) in enumerate(sources):
                    with code.loop(ahead, INTERLEAVE) as n:
                        words = reader.next().astype(np.int64)
                        drawn = quantile.quantile(pages, page, words, job.normal_bits)
                        scratch[number * ahead + n] = drawn
            quiet = job.quiet_end * (step == steps - 1)
            now = variates(place, quiet)
            advance(0, quiet, now, now)
            if job.coupled:
                with code.when(step & 1):
                    advance(1, quiet, variates(place - INTERLEAVE, 0), now)
        ends = [milstein.settle(memory, job, mode, x.value, held.value) for x, held in paths]
        value, left = _difference(ends)
        run.add(first, value, overflowed.value | left)


def _difference(ends: list[tuple[Vector, Vector]]) -> tuple[Vector, Vector]:
    """Returns the fine payoff less the coarse one, if any, and whether either left a range."""
    (value, left), *coarse = ends
    return (value - coarse[0][0], left | coarse[0][1]) if coarse else (value, left)


@kernel
def karhunen_loeve_job(code: Code, switches: Switches) -> None:
    run = _Job(code, kl.KarhunenLoeveSettings, switches)
    job, memory = run.settings, run.memory
    halves = [(job.fine_start, job.fine_budget), (job.coarse_start, job.coarse_budget)]
    with run.batches() as first:
        starts, ends = run.draw_by_path(1 << job.level), []
        for coarse, (start, budget) in enumerate(halves[: 1 + job.coupled]):
            accumulator = run.variable(start)
            with code.loop(1 << (job.level - coarse)) as index:
                word = run.scratch[starts + index]
                accumulator.value += kl.term(memory, job, budget, memory[table.TERMS + index], word)
            ends.append(kl.settle(memory, job, accumulator.value))
        run.add(first, *_difference(ends))


def _increments(
    code: Code, run: _Job, level: Any, starts: Vector, order: Array, out: Array
) -> None:
    """Writes the increments of a batch of Levy-Ciesielski paths to `out`."""
    job, words = run.settings, run.scratch
    out[0] = job.free_end * lc.height(run.rom, job, level, -1, words[starts])
    depth: Any
    with code.loop(level) as depth, code.loop(1 << depth) as hat:
        span = INTERLEAVE << (level - depth)
        peak = lc.height(run.rom, job, level, depth, words[starts + order[(1 << depth) + hat]])
        one, two = lc.split(out.load(hat * span, INTERLEAVE), peak)
        out[hat * span], out[hat * span + (span >> 1)] = one, two


@kernel
def levy_ciesielski_job(code: Code, switches: Switches) -> None:
    run = _Job(code, lc.LevyCiesielskiSettings, switches)
    job, memory = run.settings, run.memory
    word_order, increments = code.array(np.int64), code.array(np.int64)
    with run.batches() as first:
        starts, ends = run.draw_by_path(1 << job.level), []
        for coarse in range(1 + job.coupled):
            level = job.level - coarse
            _increments(code, run, level, starts, word_order, increments)
            x, integral, overflowed = map(run.variable, (payoff.MIDDLE, 0, 0))
            with code.loop(INTERLEAVE << level, INTERLEAVE) as step:
                x.value += increments.load(step, INTERLEAVE)
                integral.value += payoff.integrand(memory, x.value)
                overflowed.value |= formats.outside(x.value, POSITION_BITS)
            value, left = lc.settle(memory, job, coarse, x.value, integral.value)
            ends.append((value, overflowed.value | left))
        run.add(first, *_difference(ends))
