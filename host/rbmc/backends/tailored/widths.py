"""Gives each signal of a dataflow graph its format, from its observed range and its tolerance."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rbmc.backends.tailored import tabulation
from rbmc.backends.tailored.cells import cell_points, index_bits
from rbmc.backends.tailored.dataflow import Dataflow, Signal, of_kind
from rbmc.backends.tailored.formats import FLAG, Format, Index
from rbmc.backends.tailored.functions import value_of
from rbmc.backends.tailored.observation import Observation, Profile, joined
from rbmc.backends.tailored.tabulation import TableFamily
from rbmc.backends.tailored.tolerances import Tolerances, comes_to_rest
from rbmc_model.formats import PAYOFF_BITS
from rbmc_model.tailored.circuit import ROW_BITS

_GUARD_BITS = 3  # of a sum, whose terms are cut off to one side on every step
_ENTRY_GUARD_BITS = 4  # of a table in a sum, as far as half a row holds them
_WIRE_BITS, _ENTRY_BITS, FACTOR_BITS = 28, 23, 17  # at most, beside the sign
_NARROWEST_USUAL = 2.0**-9  # of a factor's range: its usual values then have about seven bits
_NUMBER_HEADROOM = 2  # more, as a register's bits cost little
_BEYOND = 2  # times the finite values, for an infinite one
_TOUCHING = 1 / 64  # of its range: a state that comes this close to zero has a boundary there
_PASSED_ON = ("sum", "minimum", "maximum", "select")


class Width(NamedTuple):
    """A width holds the formats of one signal."""

    format: Format  # a product is exact, and needs none
    parts: tuple[Format, ...] = ()  # of a product's factors, or of the rises of a table's lines
    cells: Index | None = None

    @classmethod
    def from_lists(cls, lists: Any) -> "Width":
        format, parts, index = lists
        return cls(Format(*format), tuple(Format(*part) for part in parts), index and Index(*index))


class Widths(NamedTuple):
    """These are all the formats of a lane, in the order of its dataflow graph's signals."""

    signals: tuple[Width, ...]
    outputs: tuple[Format, ...]
    normal_bits: int
    step_bits: int  # of the curves' index
    ties: tuple[int, ...]  # of the dataflow graph


def _exponent(tolerance: float) -> int:
    """Returns the exponent of the largest unit at which rounding stays within the tolerance."""
    return math.frexp(2 * tolerance)[1] - 1


def _keeps_its_sign(profile: Profile) -> bool:
    return bool((profile.samples >= 0).all() or (profile.samples <= 0).all())


def _size(profile: Profile) -> float:
    return profile.reach.size * (1 if profile.finite else _BEYOND)


class _Chooser:
    def __init__(self, dataflow: Dataflow, seen: Observation, bits: int) -> None:
        self._dataflow, self._seen, self._bits = dataflow, seen, bits
        self.tolerances = Tolerances(dataflow, seen, bits)
        self.widths: dict[Signal, Width] = {}
        # Deep levels then need every bit of a factor that a multiplier can take.
        self._keeps_bits = comes_to_rest(dataflow, seen)
        sums = of_kind(dataflow.step, "sum")
        self._added = {dataflow.tied_to[term] for signal in sums for term in signal.operands}
        self._exponents = self._wire_exponents()
        for family in tabulation.families_of(dataflow, seen):
            self._tables(family)
        for signal in dataflow.signals:
            if signal not in self.widths:
                self.widths[signal] = self._width(signal)
            if signal.kind in _PASSED_ON:
                self._numbers_of(signal)

    def _wire_exponents(self) -> dict[Signal, int]:
        """Returns the exponents of states, sums and choices. Nothing is cut off a state on its way
        round, so that an exact zero stays one."""
        dataflow = self._dataflow
        wires = [s for s in of_kind(dataflow.signals, "state", *_PASSED_ON) if not s.is_flag]
        exponents = {signal: _exponent(self.tolerances[signal]) - _GUARD_BITS for signal in wires}
        for _ in range(3):
            for state, _, moved in dataflow.updates:
                if state in exponents and moved in exponents:
                    exponents[state] = min(exponents[state], exponents[moved])
            for wire in wires:
                finest = min(exponents.get(a, exponents[wire]) for a in (wire, *wire.operands))
                exponents[wire] = max(finest, math.frexp(_size(self._seen[wire]))[1] - _WIRE_BITS)
        return exponents

    def _width(self, signal: Signal) -> Width:
        profile = self._seen[signal]
        if signal.is_flag:
            return Width(FLAG)
        if signal.kind == "uniform":
            return Width(Format(-self._bits - 1, self._bits + 1, signed=False))
        if signal.kind == "product":
            return Width(FLAG, tuple(self._factor(signal, place) for place in range(2)))
        if signal.kind == "state":
            moved = self._seen[self._dataflow.updates[signal.detail].moved]
            profile = joined([profile, moved])
            low, high = profile.reach
            signed = not (profile.finite and 0 <= low <= _TOUCHING * high)
            format = Format.holding(_size(profile), self._exponents[signal], _WIRE_BITS, signed)
            return Width(format._replace(guarded=moved.finite))
        if signal.kind in _PASSED_ON:
            return Width(Format.holding(_size(profile), self._exponents[signal], _WIRE_BITS + 2))
        exponent = _exponent(self.tolerances[signal]) - _GUARD_BITS
        return Width(Format.holding(_size(profile) * _NUMBER_HEADROOM, exponent, _ENTRY_BITS))

    def _factor(self, product: Signal, place: int) -> Format:
        factor = product.operands[place]
        if factor.is_flag:
            return FLAG
        exponent = _exponent(self.tolerances.of_factor(product, place))
        size = _size(self._seen[factor])
        if factor.kind in ("number", "curve"):  # its error is the same on every path
            exponent, size = exponent - _GUARD_BITS, size * _NUMBER_HEADROOM
        elif factor.kind != "table":
            exponent -= 1  # rounding to odd has twice the error
            if _keeps_its_sign(self._seen[product.operands[1 - place]]):
                exponent -= _GUARD_BITS  # no noise turns its errors to both sides
        most_bits = FACTOR_BITS
        # Where rare paths set the range, one multiplier would leave the usual values too few bits.
        usual = float(np.quantile(np.abs(self._seen[factor].samples), 0.75, method="lower"))
        if 0 < usual < size * _NARROWEST_USUAL and math.ldexp(size, -FACTOR_BITS) > 2.0**exponent:
            most_bits = _WIRE_BITS
        elif self._keeps_bits and factor.kind in ("table", *_PASSED_ON):
            exponent = min(exponent, self.widths[factor].format.exponent)
        format = Format.holding(size, exponent, most_bits)
        if factor.kind == "number":
            self.widths[factor] = Width(format)
        return format._replace(guarded=self._seen[factor].finite)

    def _numbers_of(self, user: Signal) -> None:
        """Sets the formats of the numbers among a signal's operands. They may be as large as its
        other operands, or beyond them all."""
        profiles = {a: self._seen[a] for a in user.operands if not a.is_flag}
        sizes = [profile.reach.size for a, profile in profiles.items() if a.kind != "number"]
        for operand, profile in profiles.items():
            if operand.kind == "number":
                size = max(profile.reach.size * _NUMBER_HEADROOM, min(sizes, default=0))
                size = size if profile.finite else max(size, _size(self._seen[user]))
                exponent = self.widths[user].format.exponent
                self.widths[operand] = Width(Format.holding(size, exponent, _WIRE_BITS + 2))

    def _tables(self, family: TableFamily) -> None:
        tied_to, rows = self._dataflow.tied_to, self._seen.rows
        tolerances = {c: min(self.tolerances[t] for t in family.readers(c)) for c in family.columns}
        formats = {c: self._column(family, c, tolerances[c]) for c in family.columns}
        index, lined = Index(0, index_bits(self._bits)), list[Signal]()
        if not family.is_random:
            index, lined = family.index(formats, tolerances)
        widths = {table: Width(format, (), index) for table, format in formats.items()}
        for table in lined:
            origin = index.origin(family.domain(family.argument.reach, formats))
            edges, reach = index.edges(origin), family.argument.reach
            reached = (edges[1:] >= reach.low) & (edges[:-1] <= reach.high)
            rises = [tabulation.lines(table, row, index, origin, formats[table])[1] for row in rows]
            size = float(np.abs(rises)[:, reached].max(initial=0))
            rise = Format.holding(size, formats[table].exponent, FACTOR_BITS)
            widths[table] = Width(formats[table], (rise,), index)
        self.widths |= {table: widths[tied_to[table]] for table in family.tables}

    def _column(self, family: TableFamily, column: Signal, tolerance: float) -> Format:
        if column.is_flag:
            return FLAG
        profile = family.profile(column)
        size, signed = _size(profile), profile.reach.low < 0 or not profile.finite
        if family.is_random:
            law = self._dataflow.variates[column.operands[0].detail].noise.law
            points = cell_points(law, self._bits)
            means = [value_of(column.detail, row, points).mean(axis=1) for row in self._seen.rows]
            finite = np.array(means)[np.isfinite(means)]
            size = max(size, np.abs(finite).max(initial=0))
            signed = signed or bool((finite < 0).any())
            size /= 1 if column.detail.operands else 1.2  # a plain variate needs no headroom
        # Half a row holds a variate far more precisely than its cell does.
        most_bits = ROW_BITS // 2 - signed if family.is_random else _ENTRY_BITS
        format = Format.holding(size, _exponent(tolerance), most_bits, signed)
        if column in self._added and not family.is_random:
            # Where paths rest on one entry, its error is the same on every step.
            more = min(_ENTRY_GUARD_BITS, max(ROW_BITS // 2 - format.width, 0))
            return format._replace(exponent=format.exponent - more, bits=format.bits + more)
        return format

    def output(self, halves: Sequence[Signal]) -> Format:
        """Returns the format of a fine or a coarse payoff.

        The difference of two then fits a multiplier.
        """
        profile = joined([self._seen.payoff[half] for half in halves])
        exponent = _exponent(self.tolerances[halves[0]]) - _GUARD_BITS
        format = Format.holding(_size(profile), exponent, PAYOFF_BITS + 1 - len(halves))
        return format._replace(guarded=True)


def widths_for(dataflow: Dataflow, seen: Observation, normal_bits: int, step_bits: int) -> Widths:
    """Chooses all the formats of a lane."""
    chooser = _Chooser(dataflow, seen, normal_bits)
    outputs = (chooser.output(payoff.halves) for payoff in dataflow.payoffs)
    signals = tuple(chooser.widths[signal] for signal in dataflow.signals)
    return Widths(signals, tuple(outputs), normal_bits, step_bits, tuple(dataflow.ties))
