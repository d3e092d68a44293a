"""Makes a lane for a problem, or sets a given one up for it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from rbmc.backends.backend import check_finite_tails
from rbmc.backends.lanes import PayoffScale
from rbmc.backends.tailored.architecture import Architecture
from rbmc.backends.tailored.assembly import assembled
from rbmc.backends.tailored.cells import SEGMENTED_BITS, USUAL_BITS, field_bits
from rbmc.backends.tailored.contents import Contents, Use
from rbmc.backends.tailored.description import Description
from rbmc.backends.tailored.fit import mismatches_of
from rbmc.backends.tailored.lowering import dataflow_of
from rbmc.backends.tailored.observation import Observation, observed
from rbmc.backends.tailored.program import LevelTables, TailoredProgram, lane_level
from rbmc.backends.tailored.widths import Widths, widths_for
from rbmc.errors import DoesNotFit
from rbmc.graph import coupling
from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.listing import Listing
from rbmc.graph.noise import Law
from rbmc.graph.step_graph import StepGraph
from rbmc.schemes.probing.coarsest_level import coarsest_level
from rbmc.schemes.probing.pilot import Pilot
from rbmc_model.formats import WORD_BITS
from rbmc_model.tailored.circuit import ADDRESS_BITS, Circuit, digest_of
from rbmc_model.tailored.job import TailoredSettings

_MOST_CLOCKS = 1 << 12  # of a path; a curve has an entry for each
_COUPLED_CURVE_BITS, _DIRECT_CURVE_BITS = 9, 11  # direct samples are mostly of the finest level
_DESIGN_DEPTH = 2  # levels beyond the coarsest, on the last of which the widths meet the budget
_MOST_OBSERVED_CLOCKS = 256
# On later levels the drift of a step is lost in rounding, which a difference shows sooner.
_COUPLED_LEVELS_BEYOND, _DIRECT_LEVELS_BEYOND = 5, 7
_MOST_NODES, _MOST_OUTPUTS = 20_000, 255  # far beyond any chip
_MOST_UNROLLED_NODES = 24  # of a step in a description of version 1
_OTHER_STRUCTURE = "its lanes were made for a problem of another structure"


def _is_small(graph: StepGraph) -> bool:
    moves = StepGraph(graph.steps, {}, {"moves": tuple(state.moved for state in graph.states)})
    return len(moves.nodes) <= _MOST_UNROLLED_NODES and graph.steps % 2 == 0


class Tailor:
    """Turns a problem's step graphs into a tailored lane, and fills that lane's tables.

    It takes the pilot of the structured scheme, as an adaptive run has it. Without an
    `architecture` it makes the lane of a description of version 1.
    """

    def __init__(self, pilot: Pilot, architecture: Architecture | None) -> None:
        self._scheme, self._architecture = pilot.scheme, architecture
        self._paired = architecture.coupled if architecture else pilot.scheme.finest > 0
        self._coarsest = coarsest_level(pilot)
        self._usual_bits = SEGMENTED_BITS if pilot.scheme.is_discontinuous else USUAL_BITS
        if len(self._scheme.payoffs) > _MOST_OUTPUTS or self._scheme.joint:
            raise DoesNotFit(f"it has more than {_MOST_OUTPUTS} outputs")
        check_finite_tails(pilot, self._coarsest)
        graphs = dict(self._graphs())
        wanted = lane_level(self._coarsest, self._paired)
        if wanted not in graphs:
            if any(level > wanted for level in graphs):  # it has an odd number of steps
                raise DoesNotFit(_OTHER_STRUCTURE)
            raise DoesNotFit(f"its coarsest level has more than {_MOST_CLOCKS:,} steps")
        structure = Listing(graphs[wanted]).structure
        alike = {n: graph for n, graph in graphs.items() if Listing(graph).structure == structure}
        self._levels = list(alike)
        halves, revised = 1 + self._paired, architecture is not None
        self._dataflow = dataflow_of(list(alike.values()), self._scheme.payoffs, halves, revised)
        self._first_row = self._levels.index(wanted)
        self._seen: dict[int, Observation] = {}

    def _graphs(self) -> Iterator[tuple[int, StepGraph]]:
        scheme, architecture = self._scheme, self._architecture
        arithmetic = Arithmetic.REVISED_TABLES if architecture else Arithmetic.TABLES
        steps_at_once = 1 + (architecture.unrolled if architecture else self._paired)
        for level in range(self._paired, scheme.finest + 1):
            if scheme.steps(level, False) > _MOST_CLOCKS * steps_at_once:
                return
            graph = scheme.graph(level, self._paired, arithmetic)
            names = [(n, name) for n in range(1 + self._paired) for name in scheme.payoffs]
            graph = graph.with_outputs({name: graph.outputs[name] for name in names})
            if len(graph.nodes) > _MOST_NODES:
                raise DoesNotFit("its step is far too large for any chip")
            unrolls = architecture.unrolled if architecture else _is_small(graph)
            if unrolls and not self._paired:
                if graph.steps % 2:
                    continue
                graph = coupling.in_pairs(graph)
            yield level, graph

    @cached_property
    def _rows(self) -> list[int]:
        """The levels on which the signals' ranges are observed, as rows of the dataflow graph."""
        steps, first = self._dataflow.steps, self._first_row
        rows = range(first, min(first + _DESIGN_DEPTH + 1, len(steps)))
        last = first + (self._paired or not self._architecture)  # that is observed however long
        return [row for row in rows if row <= last or steps[row] <= _MOST_OBSERVED_CLOCKS]

    def _observed(self, bits: int) -> Observation:
        if bits not in self._seen:
            self._seen[bits] = observed(self._dataflow, self._rows, self._coarsest > 0, bits)
        return self._seen[bits]

    def _assembled(self, widths: Widths) -> tuple[Circuit, Contents]:
        dataflow = replace(self._dataflow, given_ties=widths.ties)
        contents = Contents(dataflow, widths, self._observed(widths.normal_bits))
        try:
            return assembled(dataflow, widths, contents), contents
        except OverflowError:
            raise DoesNotFit(
                "its values span too many orders of magnitude for fixed point"
            ) from None

    def description(self, bits: int = WORD_BITS) -> Description:
        """Designs a lane for normals of so many bits. A whole word asks for the usual number."""
        dataflow, bits = self._dataflow, self._usual_bits if bits == WORD_BITS else field_bits(bits)
        needed = (dataflow.steps[self._rows[-1]] - 1).bit_length()
        usual = _COUPLED_CURVE_BITS if self._paired else _DIRECT_CURVE_BITS
        step_bits = max(needed, min(usual, (dataflow.steps[-1] - 1).bit_length()), 1)
        widths = widths_for(dataflow, self._observed(bits), bits, step_bits)
        circuit, _ = self._assembled(widths)
        if circuit.memory_size >> ADDRESS_BITS:
            raise DoesNotFit("its tables are far too large for any chip")
        clocks, level = dataflow.steps[self._first_row], self._levels[self._first_row]
        steps, outline = self._scheme.steps(level, self._paired), digest_of(dataflow.outline)
        return Description(circuit, widths, outline, clocks, steps // clocks, self._architecture)

    def program(self, description: Description, coarsest: int) -> TailoredProgram:
        """Fills the lane's tables for each level, or raises DoesNotFit if it is for another
        problem."""
        dataflow, widths = self._dataflow, description.widths
        if description.outline != digest_of(dataflow.outline):
            raise DoesNotFit(_OTHER_STRUCTURE)
        circuit, contents = self._assembled(widths)
        if circuit != description.circuit:
            raise DoesNotFit(_OTHER_STRUCTURE)
        seen = self._observed(widths.normal_bits)
        if mismatches := [*contents.mismatches, *mismatches_of(dataflow, widths, seen)]:
            raise DoesNotFit(f"its lanes were made for other parameters: {mismatches[0]}")
        loads, curved = {}, any(signal.kind == "curve" for signal in dataflow.step)
        beyond = _COUPLED_LEVELS_BEYOND if self._paired else _DIRECT_LEVELS_BEYOND
        for level in range(coarsest, self._levels[-1] + 1):
            if (run_as := lane_level(level, self._paired)) not in self._levels:
                continue
            row = self._levels.index(run_as)
            too_long = curved and dataflow.steps[row] > 1 << widths.step_bits
            if too_long or row > self._rows[-1] + beyond:
                break
            for coupled in (True, False) if self._paired and level > coarsest else (False,):
                use = Use(row, (run_as == level, coupled or run_as != level))
                settings = TailoredSettings.of(dataflow.steps[row], level, coupled)
                scales = tuple(self._scales(widths, use))
                loads[level, coupled] = LevelTables(settings, contents.memory(circuit, use), scales)
        variates = tuple((v.noise.stream.number, v.first) for v in dataflow.variates)
        uniform = (v.noise.stream.number for v in dataflow.variates if v.noise.law is Law.UNIFORM)
        description = replace(
            description, variates=variates, uniform_streams=tuple(uniform), paired=self._paired
        )
        return TailoredProgram(description, loads)

    def _scales(self, widths: Widths, use: Use) -> Iterator[PayoffScale]:
        signs = [float(use.halves[0]), -float(use.halves[1]) if use.halves[0] else 1.0]
        for payoff, format in zip(self._dataflow.payoffs, widths.outputs, strict=True):
            offset = sum(
                sign * offsets[use.row]
                for sign, offsets in zip(signs, payoff.offsets, strict=False)
            )
            unit = math.ldexp(payoff.weight[use.row], format.exponent)
            yield PayoffScale(float(offset), unit if use.halves[0] else -unit)
