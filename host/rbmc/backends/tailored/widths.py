"""Gives each signal of a dataflow graph its format, from its observed range and its tolerance."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rbmc.backends.tailored import tabulation
from rbmc.backends.tailored.cells import cell_points
from rbmc.backends.tailored.dataflow import Dataflow, Signal
from rbmc.backends.tailored.formats import FLAG, Format, Index
from rbmc.backends.tailored.functions import value_of
from rbmc.backends.tailored.observation import Observation, Sight, joined
from rbmc.backends.tailored.tabulation import Family
from rbmc.backends.tailored.tolerances import Tolerances, comes_to_rest
from rbmc_model.formats import PAYOFF_BITS
from rbmc_model.tailored.circuit import ROW_BITS

_GUARD_BITS = 3  # of a sum, whose terms are cut off to one side on every step
_ENTRY_GUARD_BITS = 4  # likewise of a table in a sum, as far as half a row holds them
_WIRE_BITS, _ENTRY_BITS, FACTOR_BITS = 28, 23, 17  # at most, beside the sign
_NUMBER_HEADROOM = 2  # more, as a register's bits cost little
_BEYOND = 2  # times the finite values, for an infinite one
_TOUCHING = 1 / 64  # of its range: a state that comes this close to zero has an edge there
_PASSED_ON = ("sum", "minimum", "maximum", "select")


class Width(NamedTuple):
    format: Format  # a product is exact, and needs none
    parts: tuple[Format, ...] = ()  # of a product's factors, or of the rises of a table's lines
    cells: Index | None = None

    @classmethod
    def from_lists(cls, lists: Any) -> "Width":
        format, parts, index = lists
        return cls(Format(*format), tuple(Format(*own) for own in parts), index and Index(*index))


class Widths(NamedTuple):
    signals: tuple[Width, ...]
    outputs: tuple[Format, ...]
    normal_bits: int
    step_bits: int  # of the curves' index
    ties: tuple[int, ...]  # of the dataflow graph


def _exponent(tolerance: float) -> int:
    """Of the largest unit at which rounding stays within it."""
    return math.frexp(2 * tolerance)[1] - 1


def _keeps_its_sign(sight: Sight) -> bool:
    return bool((sight.samples >= 0).all() or (sight.samples <= 0).all())


def _size(sight: Sight) -> float:
    return sight.reach.size * (1 if sight.finite else _BEYOND)


class _Chooser:
    def __init__(self, dataflow: Dataflow, seen: Observation, bits: int) -> None:
        self._dataflow, self._seen, self._bits = dataflow, seen, bits
        self.tolerances = Tolerances(dataflow, seen)
        self.widths: dict[Signal, Width] = {}
        # Deep levels then need every bit of a factor that a multiplier can take.
        self._keeps_bits = comes_to_rest(dataflow, seen)
        sums = (own for own in dataflow.step if own.kind == "sum")
        self._added = {dataflow.twins[term] for own in sums for term in own.operands}
        self._exponents = self._wire_exponents()
        for family in tabulation.families_of(dataflow, seen):
            self._tables(family)
        for own in dataflow.signals:
            if own not in self.widths:
                self.widths[own] = self._width(own)
            if own.kind in _PASSED_ON:
                self._numbers_of(own)

    def _wire_exponents(self) -> dict[Signal, int]:
        """Nothing is cut off a state on its way round, so that an exact zero stays one."""
        dataflow = self._dataflow
        wires = [own for own in dataflow.signals if own.kind in ("state", *_PASSED_ON)]
        wires = [own for own in wires if not own.is_flag]
        exponents = {own: _exponent(self.tolerances[own]) - _GUARD_BITS for own in wires}
        for _ in range(3):
            for state, _, moved in dataflow.movers:
                exponents[state] = min(exponents[state], exponents.get(moved, exponents[state]))
            for own in wires:
                finest = min(exponents.get(a, exponents[own]) for a in (own, *own.operands))
                exponents[own] = max(finest, math.frexp(_size(self._seen[own]))[1] - _WIRE_BITS)
        return exponents

    def _width(self, own: Signal) -> Width:
        sight = self._seen[own]
        if own.is_flag:
            return Width(FLAG)
        if own.kind == "product":
            return Width(FLAG, tuple(self._factor(own, place) for place in range(2)))
        if own.kind == "state":
            sight = joined([sight, self._seen[self._dataflow.movers[own.detail].moved]])
            signed = not (sight.finite and 0 <= sight.reach.low <= _TOUCHING * sight.reach.high)
            format = Format.holding(_size(sight), self._exponents[own], _WIRE_BITS, signed)
            return Width(format._replace(guarded=self._seen[self._moved(own)].finite))
        if own.kind in _PASSED_ON:
            return Width(Format.holding(_size(sight), self._exponents[own], _WIRE_BITS + 2))
        exponent = _exponent(self.tolerances[own]) - _GUARD_BITS
        return Width(Format.holding(_size(sight) * _NUMBER_HEADROOM, exponent, _ENTRY_BITS))

    def _moved(self, state: Signal) -> Signal:
        return self._dataflow.movers[state.detail].moved

    def _factor(self, product: Signal, place: int) -> Format:
        factor = product.operands[place]
        if factor.is_flag:
            return FLAG
        exponent, size = (
            _exponent(self.tolerances.of_factor(product, place)),
            _size(self._seen[factor]),
        )
        if factor.kind in ("number", "curve"):  # its error is the same on every path
            exponent, size = exponent - _GUARD_BITS, size * _NUMBER_HEADROOM
        elif factor.kind != "table":
            exponent -= 1  # rounding to odd has twice the error
            if _keeps_its_sign(self._seen[product.operands[1 - place]]):
                exponent -= _GUARD_BITS  # no noise turns its errors to both sides
        if self._keeps_bits and factor.kind in ("table", *_PASSED_ON):
            exponent = min(exponent, self.widths[factor].format.exponent)
        format = Format.holding(size, exponent, FACTOR_BITS)
        if factor.kind == "number":
            self.widths[factor] = Width(format)
        return format._replace(guarded=self._seen[factor].finite)

    def _numbers_of(self, user: Signal) -> None:
        """They may be as large as the user's other operands, or beyond them all."""
        sights = {own: self._seen[own] for own in user.operands if not own.is_flag}
        sizes = [sight.reach.size for own, sight in sights.items() if own.kind != "number"]
        for own, sight in sights.items():
            if own.kind == "number":
                size = max(sight.reach.size * _NUMBER_HEADROOM, min(sizes, default=0))
                size = size if sight.finite else max(size, _size(self._seen[user]))
                exponent = self.widths[user].format.exponent
                self.widths[own] = Width(Format.holding(size, exponent, _WIRE_BITS + 2))

    def _tables(self, family: Family) -> None:
        twins, rows = self._dataflow.twins, self._seen.rows
        tolerances = {
            column: min(self.tolerances[own] for own in family.tables if twins[own] is column)
            for column in family.columns
        }
        formats = {own: self._column(family, own, tolerances[own]) for own in family.columns}
        index, lined = Index(0, self._bits), list[Signal]()
        if not family.is_random:
            index, lined = family.index(formats, tolerances)
        widths = {own: Width(format, (), index) for own, format in formats.items()}
        for own in lined:
            origin = index.origin(family.domain(family.argument.reach, formats))
            edges, reach = index.edges(origin), family.argument.reach
            reached = (edges[1:] >= reach.low) & (edges[:-1] <= reach.high)
            rises = [tabulation.lines(own, row, index, origin, formats[own])[1] for row in rows]
            size = float(np.abs(rises)[:, reached].max(initial=0))
            rise = Format.holding(size, formats[own].exponent, FACTOR_BITS)
            widths[own] = Width(formats[own], (rise,), index)
        self.widths |= {own: widths[twins[own]] for own in family.tables}

    def _column(self, family: Family, column: Signal, tolerance: float) -> Format:
        if column.is_flag:
            return FLAG
        sight = family.sight(column)
        size, signed = _size(sight), sight.reach.low < 0 or not sight.finite
        if family.is_random:
            law = self._dataflow.variates[column.operands[0].detail].noise.law
            points = cell_points(law, self._bits)
            means = [value_of(column.detail, row, points).mean(axis=1) for row in self._seen.rows]
            finite = np.array(means)[np.isfinite(means)]
            size, signed = (
                max(size, np.abs(finite).max(initial=0)),
                signed or bool((finite < 0).any()),
            )
            size /= 1 if column.detail.operands else 1.2  # a plain variate needs no headroom
        format = Format.holding(size, _exponent(tolerance), _ENTRY_BITS, signed)
        if column in self._added and not family.is_random:
            # Where paths rest on one entry, its error is the same on every step.
            more = min(_ENTRY_GUARD_BITS, max(ROW_BITS // 2 - format.width, 0))
            return format._replace(exponent=format.exponent - more, bits=format.bits + more)
        return format

    def output(self, halves: Sequence[Signal]) -> Format:
        """Of a half. The difference of two then fits a multiplier."""
        sight = joined([self._seen.payoff[half] for half in halves])
        exponent = _exponent(self.tolerances[halves[0]]) - _GUARD_BITS
        format = Format.holding(_size(sight), exponent, PAYOFF_BITS + 1 - len(halves))
        return format._replace(guarded=True)


def widths_for(dataflow: Dataflow, seen: Observation, normal_bits: int, step_bits: int) -> Widths:
    chooser = _Chooser(dataflow, seen, normal_bits)
    outputs = (chooser.output(payoff.halves) for payoff in dataflow.payoffs)
    signals = tuple(chooser.widths[own] for own in dataflow.signals)
    return Widths(signals, tuple(outputs), normal_bits, step_bits, tuple(dataflow.ties))
