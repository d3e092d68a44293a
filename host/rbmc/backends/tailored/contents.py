"""A lane's tables and registers: which there are, and what they hold on each level."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from rbmc.backends.tailored import tabulation
from rbmc.backends.tailored.cells import cell_points
from rbmc.backends.tailored.dataflow import Dataflow, Signal
from rbmc.backends.tailored.formats import Format
from rbmc.backends.tailored.functions import value_of
from rbmc.backends.tailored.observation import Observation
from rbmc.backends.tailored.tabulation import Family
from rbmc.backends.tailored.widths import Width
from rbmc_model.formats import FloatArray, IntArray
from rbmc_model.tailored.circuit import ROW_BITS, Circuit, TableShape


class Use(NamedTuple):
    """What a lane is loaded for."""

    row: int  # of the dataflow graph's levels
    halves: tuple[bool, ...]  # whether the fine payoff is added, and the coarse one subtracted


class Field(NamedTuple):
    table: int
    first: int
    format: Format


Filling = Callable[[Use], FloatArray]


class Contents:
    def __init__(
        self, dataflow: Dataflow, widths: Mapping[Signal, Width], seen: Observation, step_bits: int
    ) -> None:
        self._dataflow, self._widths, self._seen = dataflow, widths, seen
        self.tables: list[TableShape] = []
        self._fillings: dict[Field, Filling] = {}
        self.fields: dict[Signal, list[Field]] = {}  # of a table or a curve: its value, its rise
        self.origins: dict[Signal, Field] = {}  # of the tables with even cells
        self.misfits: list[str] = []
        for family in tabulation.families_of(dataflow, seen):
            self._add_family(family)
        curves = [own for own in dataflow.step if own.kind == "curve"]
        parts = [(own, widths[own].format, partial(_curve, own, step_bits)) for own in curves]
        self.fields |= self._packed(step_bits, parts)

    def register(self, format: Format, filling: Filling) -> Field:
        self.tables.append(TableShape(0, format.width))
        self._fillings[field := Field(len(self.tables) - 1, 0, format)] = filling
        return field

    def memory(self, circuit: Circuit, use: Use) -> IntArray:
        memory = np.zeros(circuit.memory_size, np.int64)
        for (table, first, format), filling in self._fillings.items():
            bits = np.atleast_1d(format.integers(filling(use))) % (1 << format.width)
            memory[circuit.addresses[table] :][: len(bits)] |= bits << first
        return memory

    def _packed(
        self, index_bits: int, parts: Sequence[tuple[Signal, Format, Filling]]
    ) -> dict[Signal, list[Field]]:
        """Side by side in rows, the widest first."""
        first_table, placed = len(self.tables), {}
        for place in sorted(range(len(parts)), key=lambda n: -parts[n][1].width):
            _, format, filling = parts[place]
            numbers = range(first_table, len(self.tables))
            roomy = (n for n in numbers if self.tables[n].width + format.width <= ROW_BITS)
            if (number := next(roomy, len(self.tables))) == len(self.tables):
                self.tables.append(TableShape(index_bits, 0))
            placed[place] = Field(number, self.tables[number].width, format)
            self.tables[number] = TableShape(index_bits, placed[place].first + format.width)
            self._fillings[placed[place]] = filling
        fields = defaultdict(list)
        for place, (signal, *_) in enumerate(parts):
            fields[signal].append(placed[place])
        return fields

    def _add_family(self, family: Family) -> None:
        twins, index, origin = self._dataflow.twins, self._widths[family.tables[0]].cells, 0
        assert index is not None
        if not family.is_random:
            formats = {own: self._widths[own].format for own in family.columns}
            origin = index.origin(family.domain(family.argument.reach, formats))
            needed, edges = family.domain(family.argument.span, formats), index.edges(origin)
            cell = edges[1] - edges[0] + (needed.high - needed.low) / 512
            flat = needed == family.argument.span and not index.guarded_above
            if not (flat or edges[0] - cell <= needed.low <= needed.high <= edges[-1] + cell):
                self.misfits.append("a table's argument has a wider range")
        if not (family.is_random or index.mantissa_bits):
            self.origins |= dict.fromkeys(family.tables, self._origin(family, origin))
        # A row has only columns that are read together.
        rows: dict[Hashable, list[tuple[Signal, Format, Filling]]] = defaultdict(list)
        for column in family.columns:
            readers = frozenset(own.operands[0] for own in family.tables if twins[own] is column)
            width = self._widths[column]
            fillings = zip((width.format, *width.parts), self._of(column, origin), strict=True)
            rows[readers, column in self._dataflow.step] += [(column, *part) for part in fillings]
        fields: dict[Signal, list[Field]] = {}
        for parts in rows.values():
            fields |= self._packed(index.bits, parts)
        self.fields |= {own: fields[twins[own]] for own in family.tables}

    def _origin(self, family: Family, origin: int) -> Field:
        width = self._widths[family.tables[0]]
        assert width.cells is not None
        format = Format(width.cells.exponent, width.cells.origin_bits)
        if abs(origin) >> format.bits:
            self.misfits.append("a table's argument lies further out")
        return self.register(format, lambda use: np.ldexp(np.float64(origin), format.exponent))

    def _of(self, column: Signal, origin: int) -> list[Filling]:
        format, rises, index = self._widths[column]
        assert index is not None
        if (argument := column.operands[0]).kind == "variate":
            points = cell_points(self._dataflow.variates[argument.detail].noise.law, index.bits)
            return [lambda use: value_of(column.detail, use.row, points).mean(axis=1)]
        if not rises:
            return [lambda use: tabulation.entries(column, use.row, index, origin)]
        lines = cache(lambda row: tabulation.lines(column, row, index, origin, format))
        return [lambda use: lines(use.row)[0], lambda use: lines(use.row)[1]]


def _curve(curve: Signal, step_bits: int, use: Use) -> FloatArray:
    values = curve.detail[use.row]
    return np.pad(values, (0, max((1 << step_bits) - len(values), 0)), "edge")[: 1 << step_bits]
