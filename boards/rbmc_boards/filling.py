"""Counts how many tailored lanes and path pipelines fit a budget, before any synthesis."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from rbmc_boards.board import Board
from rbmc_boards.budget import Budget, Cells
from rbmc_hdl.primitives import Delay
from rbmc_hdl.tailored.datapath import Datapath, factor_bits
from rbmc_hdl.tailored.lane import Tailoring, payoff_timing
from rbmc_hdl.tailored.path_pipeline import StepTiming
from rbmc_hdl.tailored.tables import reads_of, takes_pairs
from rbmc_model.job import MAX_LANES, Feature
from rbmc_model.tailored.circuit import Circuit, Op

_ALWAYS_IN_LOGIC = 4  # bits of the narrower factor
_MOST_PIPELINES = 32  # of a lane: the longer its line, the longer a job's ends leave it idle
# LUTs for each bit of a result, and for the parts that do not depend on the graph; from synthesis.
_LUTS_PER_BIT = {"add": 1.1, "subtract": 1.1, "minimum": 2.2, "maximum": 2.2, "float": 7.0}
_LUTS_PER_BIT |= {"select": 1.0, "clip": 1.2, "state": 1.0, "below": 2.0, "above": 2.0}
_LUTS_PER_PRODUCT_BIT, _LUTS_PER_TABLE, _LUTS_PER_WORD = 2.1, 10, 170
_LUTS_PER_SHARED_PRODUCT = 24
_LANE_LUTS, _OUTPUT_LUTS, _LINK_LUTS = 750, 200, 1200
_MINUTES, _TIMED_CELLS, _GROWTH = 20, 37_000, 1.4  # roughly, from builds of 4,000 to 39,000 LUTs


class Filling(NamedTuple):
    """A filling is a number of equal tailored lanes, and the cells that they take."""

    tailoring: Tailoring
    lanes: int
    cells: Cells  # as counted
    limits: tuple[str, ...] = ()  # what one more path pipeline would need

    @property
    def build_minutes(self) -> int:
        """Returns about how long one core takes to synthesise and route it."""
        return math.ceil(_MINUTES * (self.cells.logic / _TIMED_CELLS) ** _GROWTH)

    def on(self, board: Board) -> Board:
        """Returns the board with these lanes."""
        kinds = (Feature.TAILORED,) * self.lanes
        return replace(board, lanes=kinds, tailoring=self.tailoring, serial=False)

    @property
    def pipelines(self) -> int:
        return self.lanes * self.tailoring.pipelines


def _delay_cells(budget: Budget, datapath: Datapath, held: Sequence[int]) -> Cells:
    """Counts the cells of the delay lines. `held` has the clocks for which each slot is delayed."""
    total = Cells(0, 0, 0)
    for op, clocks in zip(datapath.ops, held, strict=True):
        rings, rest = divmod(clocks, Delay.longest)
        total += budget.fabric.delay(op.bits, Delay.longest) * rings
        total += budget.fabric.delay(op.bits, rest)
    return total


def _part_cells(budget: Budget, circuit: Circuit, ops: Sequence[Op], interval: int) -> Cells:
    """Counts the cells of a step or a payoff, with all products on hard multipliers."""
    luts = sum(_LUTS_PER_BIT.get(op.name, 0) * op.bits for op in ops)
    luts += sum(op.name == "word" for op in ops) * _LUTS_PER_WORD
    luts += sum(op.name in ("read", "register") for op in ops) * _LUTS_PER_TABLE
    products = len(factor_bits(ops))
    luts += products * _LUTS_PER_SHARED_PRODUCT * (interval > 1)
    total = Cells(luts * budget.fabric.cells_per_lut, -(-products // interval), 0)
    for number, reads in reads_of(ops).items():
        table = circuit.tables[number]
        pairs = reads // 2 * (takes_pairs(table) and budget.shares_rams)
        for count, two_ports in ((pairs, True), (reads - 2 * pairs, False)):
            total += budget.fabric.ram(table.width, 1 << table.index_bits, two_ports) * count
    return total


class _Counter:
    def __init__(self, budget: Budget, plain: Tailoring) -> None:
        circuit, self._budget, self._plain = plain.circuit, budget, plain
        timing = StepTiming(circuit, (), plain.interval)
        payoff, starts = payoff_timing(timing, ())
        self._pipeline = _part_cells(budget, circuit, circuit.step, plain.interval)
        self._pipeline += _delay_cells(budget, timing.datapath, timing.held)
        self._pipeline += Cells(timing.ends_layout.size * budget.fabric.cells_per_lut, 0, 0)
        self._lane = _part_cells(budget, circuit, circuit.payoff, plain.interval)
        self._lane += _delay_cells(budget, payoff, payoff.held(starts))
        outputs, per_lut = len(circuit.outputs), budget.fabric.cells_per_lut
        self._lane += Cells((_LANE_LUTS + outputs * _OUTPUT_LUTS) * per_lut, outputs, 0)
        self._link = Cells(_LINK_LUTS * per_lut, 0, 0) + budget.fabric.ram(9, 2048, False)
        products = (
            (narrower * wider, narrower, in_step, slot)
            for in_step, ops in enumerate((circuit.payoff, circuit.step))
            for slot, (narrower, wider) in factor_bits(ops).items()
        )
        self._products = sorted(products) if plain.interval == 1 else []

    def filling(self, lanes: int, pipelines: int) -> Filling:
        """Counts a whole device.

        The smallest products go into logic until the hard multipliers suffice.
        """
        cells = self._link + (self._lane + self._pipeline * pipelines) * lanes
        in_logic: tuple[set[int], ...] = (set(), set())
        for size, narrower, in_step, slot in self._products:
            if narrower <= _ALWAYS_IN_LOGIC or cells.multipliers > self._budget.room.multipliers:
                luts = size * _LUTS_PER_PRODUCT_BIT * self._budget.fabric.cells_per_lut
                cells += Cells(luts, -1, 0) * lanes * (pipelines if in_step else 1)
                in_logic[in_step].add(slot)
        payoff, step = map(frozenset, in_logic)
        tailoring = replace(
            self._plain, pipelines=pipelines, step_in_logic=step, payoff_in_logic=payoff
        )
        return Filling(tailoring, lanes, cells)


def filled(
    budget: Budget, lane: tuple[Circuit, int, int], path_clocks: int, lanes: int | None = None
) -> Filling:
    """Returns the most path pipelines that fit, in so many `lanes` or any number.

    `lane` has a circuit, the digest of its description, and its initiation interval. A lane ends
    one path at a time, so it has no more path pipelines than a path has `path_clocks`.
    """
    counter = _Counter(budget, Tailoring(*lane))
    budget.check(counter.filling(lanes or 1, 1).cells, lanes or 1)
    fillings = []
    for pipelines in range(1, min(path_clocks, _MOST_PIPELINES) + 1):
        for count in [lanes] if lanes else range(1, MAX_LANES + 1):
            filling = counter.filling(count, pipelines)
            if not budget.holds(filling.cells):
                break
            fillings.append(filling)
    best = max(fillings, key=lambda choice: (choice.pipelines, -choice.cells.logic))
    more = counter.filling(1, best.pipelines + 1)
    return best._replace(limits=tuple(budget.shortages(more.cells)))
