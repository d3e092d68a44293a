"""Lays out a lane's tables and registers: which there are, and what they hold on each level."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from rbmc.backends.tailored import tabulation
from rbmc.backends.tailored.cells import cell_points
from rbmc.backends.tailored.dataflow import Dataflow, Signal, of_kind
from rbmc.backends.tailored.formats import Format
from rbmc.backends.tailored.functions import value_of
from rbmc.backends.tailored.observation import Observation
from rbmc.backends.tailored.tabulation import TableFamily
from rbmc.backends.tailored.widths import Widths
from rbmc_model.formats import FloatArray, IntArray
from rbmc_model.tailored.circuit import ROW_BITS, Circuit, TableShape


class Use(NamedTuple):
    """A use is what a lane is loaded for: one level, with or without its coarse path."""

    row: int  # of the dataflow graph's levels
    halves: tuple[bool, ...]  # whether the fine payoff is added, and the coarse one subtracted


class Field(NamedTuple):
    """A field is some bits of each row of a table, from bit `first` on."""

    table: int
    first: int
    format: Format


Filler = Callable[[Use], FloatArray]


class Contents:
    """This lays out the tables and registers, and fills them for each level.

    `mismatches` has the reasons why the problem does not fit the given widths, if any.
    """

    def __init__(self, dataflow: Dataflow, formats: Widths, seen: Observation) -> None:
        widths = dict(zip(dataflow.signals, formats.signals, strict=True))
        self._dataflow, self._widths, self._seen = dataflow, widths, seen
        self._bits, step_bits = formats.normal_bits, formats.step_bits
        self.tables: list[TableShape] = []
        self._fillers: dict[Field, Filler] = {}
        self.fields: dict[Signal, list[Field]] = {}  # of a table or a curve: its value, its rise
        self.origins: dict[Signal, Field] = {}  # of the tables with even cells
        self.mismatches: list[str] = []
        for family in tabulation.families_of(dataflow, seen):
            self._add_family(family)
        curves = of_kind(dataflow.step, "curve")
        parts = [(c, widths[c].format, partial(_curve, c, step_bits)) for c in curves]
        self.fields |= self._packed(step_bits, parts)

    def register(self, format: Format, filler: Filler) -> Field:
        """Adds a register, whose value for each use comes from `filler`."""
        self.tables.append(TableShape(0, format.width))
        self._fillers[field := Field(len(self.tables) - 1, 0, format)] = filler
        return field

    def memory(self, circuit: Circuit, use: Use) -> IntArray:
        """Returns the table memory for one use."""
        memory = np.zeros(circuit.memory_size, np.int64)
        for (table, first, format), filler in self._fillers.items():
            bits = np.atleast_1d(format.integers(filler(use))) % (1 << format.width)
            memory[circuit.addresses[table] :][: len(bits)] |= bits << first
        return memory

    def _packed(
        self, index_bits: int, parts: Sequence[tuple[Signal, Format, Filler]]
    ) -> dict[Signal, list[Field]]:
        """Packs columns side by side into rows, the widest first."""
        first_table, placed = len(self.tables), {}
        for place in sorted(range(len(parts)), key=lambda n: -parts[n][1].width):
            _, format, filler = parts[place]
            numbers = range(first_table, len(self.tables))
            roomy = (n for n in numbers if self.tables[n].width + format.width <= ROW_BITS)
            if (number := next(roomy, len(self.tables))) == len(self.tables):
                self.tables.append(TableShape(index_bits, 0))
            placed[place] = Field(number, self.tables[number].width, format)
            self.tables[number] = TableShape(index_bits, placed[place].first + format.width)
            self._fillers[placed[place]] = filler
        fields = defaultdict(list)
        for place, (signal, *_) in enumerate(parts):
            fields[signal].append(placed[place])
        return fields

    def _add_family(self, family: TableFamily) -> None:
        index, origin = self._widths[family.tables[0]].cells, 0
        assert index is not None
        if not family.is_random:
            formats = {table: self._widths[table].format for table in family.columns}
            origin = index.origin(family.domain(family.argument.reach, formats))
            needed, edges = family.domain(family.argument.span, formats), index.edges(origin)
            cell = edges[1] - edges[0] + (needed.high - needed.low) / 512
            flat = needed == family.argument.span and not index.guarded_above
            if not (flat or edges[0] - cell <= needed.low <= needed.high <= edges[-1] + cell):
                self.mismatches.append("a table's argument has a wider range")
        if not (family.is_random or index.mantissa_bits):
            self.origins |= dict.fromkeys(family.tables, self._origin(family, origin))
        # A row has only columns that are read together.
        rows: dict[Hashable, list[tuple[Signal, Format, Filler]]] = defaultdict(list)
        for column in family.columns:
            readers = frozenset(table.operands[0] for table in family.readers(column))
            width = self._widths[column]
            formats_of_parts = width.format, *width.parts
            fillers = zip(formats_of_parts, self._fillers_of(column, origin), strict=True)
            rows[readers, column in self._dataflow.step] += [(column, *part) for part in fillers]
        fields: dict[Signal, list[Field]] = {}
        for parts in rows.values():
            fields |= self._packed(index.bits, parts)
        self.fields |= {table: fields[self._dataflow.tied_to[table]] for table in family.tables}

    def _origin(self, family: TableFamily, origin: int) -> Field:
        width = self._widths[family.tables[0]]
        assert width.cells is not None
        format = Format(width.cells.exponent, width.cells.origin_bits)
        if abs(origin) >> format.bits:
            self.mismatches.append("a table's argument lies further out")
        return self.register(format, lambda use: np.ldexp(np.float64(origin), format.exponent))

    def _fillers_of(self, column: Signal, origin: int) -> list[Filler]:
        """Returns what gives a column's values, and its rises if it is interpolated."""
        format, rises, index = self._widths[column]
        assert index is not None
        if (argument := column.operands[0]).kind == "variate":
            points = cell_points(self._dataflow.variates[argument.detail].noise.law, self._bits)
            return [lambda use: value_of(column.detail, use.row, points).mean(axis=1)]
        if not rises:
            return [lambda use: tabulation.entries(column, use.row, index, origin)]
        lines = cache(lambda row: tabulation.lines(column, row, index, origin, format))
        return [lambda use: lines(use.row)[0], lambda use: lines(use.row)[1]]


def _curve(curve: Signal, step_bits: int, use: Use) -> FloatArray:
    values = curve.detail[use.row]
    return np.pad(values, (0, max((1 << step_bits) - len(values), 0)), "edge")[: 1 << step_bits]
