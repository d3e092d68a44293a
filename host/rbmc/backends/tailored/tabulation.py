"""Decides which tables share an index, which index suits them, and their entries."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbmc.backends.tailored.dataflow import Dataflow, Signal, of_kind
from rbmc.backends.tailored.formats import HEADROOM, Format, Index
from rbmc.backends.tailored.functions import value_of
from rbmc.backends.tailored.observation import Observation, Profile, Range, joined
from rbmc.backends.tailored.tolerances import excess
from rbmc_model.formats import FloatArray, IntArray

_INDEX_BITS = (9, 10)  # a block RAM's two useful depths
_OCTAVE_BITS = (4, 3)  # of a floating index
_FRACTION_BITS = 8
# Times its tolerance. A line costs a multiplier, which a step has less to spare than the payoff.
_WORST_PLAIN_IN_STEP, _WORST_PLAIN = 16, 1.5
_PROBES = 1025


@dataclass(frozen=True)
class TableFamily:
    """A family holds tables that share their argument or their function, directly
    or through others."""

    tables: Sequence[Signal]
    dataflow: Dataflow
    seen: Observation

    @cached_property
    def columns(self) -> list[Signal]:
        """Returns one table for each function."""
        return list(dict.fromkeys(map(self.dataflow.tied_to.__getitem__, self.tables)))

    @property
    def is_random(self) -> bool:
        return self.tables[0].operands[0].kind == "variate"

    @cached_property
    def argument(self) -> Profile:
        arguments = dict.fromkeys(table.operands[0] for table in self.tables)
        return joined([self.seen[argument] for argument in arguments])

    def _has_pole(self, table: Signal) -> bool:
        """Returns whether a table has a pole at zero, where its first entry then
        stands for infinity."""
        return not np.isfinite(value_of(table.detail, self.seen.rows[-1], np.zeros(1))).all()

    @property
    def _is_bounded(self) -> bool:
        """Returns whether an argument beyond those that were seen would be a rare one."""
        terms = (term for table in self.tables for term in table.operands[0].operands)
        poles = (self._has_pole(term) for term in terms if term.kind == "table")
        return self.argument.finite and not any(poles)

    def readers(self, column: Signal) -> list[Signal]:
        """Returns the tables that share this column's entries."""
        return [table for table in self.tables if self.dataflow.tied_to[table] is column]

    def profile(self, column: Signal) -> Profile:
        return joined([self.seen[table] for table in self.readers(column)])

    def domain(self, whole: Range, formats: Mapping[Signal, Format]) -> Range:
        """Returns the part of `whole` beyond which no entry changes."""
        low, high = whole
        for _ in range(2):  # once more, for a lone jump
            points = np.linspace(low, high, _PROBES)
            entries = np.array(
                [
                    formats[column].integers(value_of(column.detail, row, points))
                    for column in self.columns
                    for row in self.seen.rows
                ]
            )
            changes = np.flatnonzero(np.diff(entries).any(axis=0))
            if changes.size:
                low, high = float(points[changes[0]]), float(points[changes[-1] + 1])
        return Range(low, high)

    def index(
        self, formats: Mapping[Signal, Format], tolerances: Mapping[Signal, float]
    ) -> tuple[Index, list[Signal]]:
        """Returns the cheapest index that is precise enough, and the columns that
        it must interpolate."""
        whole, row = self.argument.reach, self.seen.rows[-1]
        domain = self.domain(whole, formats)
        samples = self.argument.samples[np.isfinite(self.argument.samples)][:: len(self.tables)]
        true = {column: value_of(column.detail, row, samples) for column in self.columns}
        excesses = {}
        from_zero = whole.low >= 0 or any(map(self._has_pole, self.columns))
        for index in _candidates(domain, whole, from_zero):
            edges = index.edges(index.origin(domain))
            middles = _middles(index, edges)[_cells_of(samples, edges)]
            plain = {c: value_of(c.detail, row, middles) for c in self.columns if not c.is_flag}
            excesses[index] = {c: excess(plain[c], true[c], tolerances[c]) for c in plain}
        worst = {index: max(errors.values(), default=0.0) for index, errors in excesses.items()}
        short = min((i for i in worst if i.bits == _INDEX_BITS[0]), key=worst.__getitem__)
        best = min(worst, key=worst.__getitem__)
        in_step = not set(self.tables).isdisjoint(self.dataflow.step)
        limit = _WORST_PLAIN_IN_STEP if in_step else _WORST_PLAIN
        index = best if worst[short] > _WORST_PLAIN and worst[best] <= limit else short
        lines = [column for column, over in excesses[index].items() if over > limit]
        # A line is no help at a jump.
        lines = [c for c in lines if self._is_smooth(c, index, domain, samples, true[c])]
        below, above = (self._is_bounded and end in whole for end in domain)
        furthest = math.ldexp(max(domain.size, whole.size), -index.exponent) + (1 << index.bits)
        index = index._replace(
            fraction_bits=_FRACTION_BITS * bool(lines),
            guarded_below=below and not index.mantissa_bits,
            guarded_above=above,
            origin_bits=int(furthest).bit_length(),
        )
        return index, lines

    def _is_smooth(
        self, column: Signal, index: Index, domain: Range, samples: FloatArray, true: FloatArray
    ) -> bool:
        """Returns whether interpolation makes a column much more precise, as it
        does not at a jump."""
        edges, row = index.edges(index.origin(domain)), self.seen.rows[-1]
        cells = _cells_of(samples, edges)
        with np.errstate(invalid="ignore"):
            plain = abs(value_of(column.detail, row, _middles(index, edges))[cells] - true)
            lined = abs(np.interp(samples, edges, value_of(column.detail, row, edges)) - true)
        return bool(np.mean(lined < plain / 2) > np.mean(lined > 2 * plain) * 4)


def _candidates(domain: Range, whole: Range, from_zero: bool) -> Iterator[Index]:
    width = max(
        domain.high - domain.low, (whole.high - whole.low) * 2.0**-12, whole.size * 2.0**-20
    )
    for bits in _INDEX_BITS:
        yield Index(math.frexp((width or 1) * HEADROOM)[1] - bits, bits)
        if from_zero and -domain.high / _PROBES <= domain.low < domain.high / 4:
            for octave_bits in _OCTAVE_BITS:
                index = Index(0, bits, bits - octave_bits)
                top = math.frexp(domain.high * HEADROOM)[1]
                yield index._replace(exponent=top - index.range_bits)


def _cells_of(samples: FloatArray, edges: FloatArray) -> IntArray:
    return (np.searchsorted(edges, samples, "right") - 1).clip(0, len(edges) - 2)


def _middles(index: Index, edges: FloatArray) -> FloatArray:
    middles = (edges[:-1] + edges[1:]) / 2
    if index.mantissa_bits:
        middles[0] = 0  # a path that has come to rest there must stay
    return middles


def entries(column: Signal, row: int, index: Index, origin: int) -> FloatArray:
    return value_of(column.detail, row, _middles(index, index.edges(origin)))


def lines(
    column: Signal, row: int, index: Index, origin: int, format: Format
) -> tuple[FloatArray, FloatArray]:
    """Returns each cell's start and rise, within the format's range."""
    edges = index.edges(origin)
    low, high = (math.ldexp(limit, format.exponent) for limit in format.limits)
    ends, middles = (
        np.nan_to_num(value_of(column.detail, row, points)).clip(low, high)
        for points in (edges, (edges[:-1] + edges[1:]) / 2)
    )
    rises = np.diff(ends)
    # The chord is moved to have the mean of a parabola, and to the middle of the fraction's unit.
    lift = (middles - ends[:-1] - rises / 2) * (2 / 3) + np.ldexp(rises, -index.fraction_bits - 1)
    if index.mantissa_bits:
        lift[0] = 0
    return ends[:-1] + lift, rises


def families_of(dataflow: Dataflow, seen: Observation) -> list[TableFamily]:
    """Groups the tables of a dataflow graph into families."""
    groups: list[tuple[set[tuple[Signal, str]], list[Signal]]] = []
    for table in of_kind(dataflow.signals, "table"):
        keys = {(table.operands[0], "argument"), (dataflow.tied_to[table], "function")}
        linked = [group for group in groups if group[0] & keys]
        groups = [group for group in groups if not group[0] & keys]
        tables = [member for _, tables in linked for member in tables]
        groups.append((keys.union(*(shared for shared, _ in linked)), [*tables, table]))
    return [TableFamily(tables, dataflow, seen) for _, tables in groups]
