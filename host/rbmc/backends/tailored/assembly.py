"""Assembles the fixed-point graph from a dataflow graph and its widths."""

import math
from collections.abc import Hashable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from rbmc.backends.tailored.cells import BYTE_BITS, SEGMENT_STARTS, SEGMENTED_BITS, field_of
from rbmc.backends.tailored.contents import Contents, Field, Use
from rbmc.backends.tailored.dataflow import Dataflow, Signal
from rbmc.backends.tailored.formats import FLAG, Format, Index
from rbmc.backends.tailored.widths import FACTOR_BITS, Widths
from rbmc_model.formats import FloatArray
from rbmc_model.tailored.circuit import Circuit, StateRegister
from rbmc_model.tailored.drafting import Draft, circuit_of

_ROUNDED_BITS = 3  # below a sum's last, so that what its products lose is an eighth as large
_LINE_BITS = 2  # kept below a table's last bit, for the same reason


class Wire(NamedTuple):
    """A wire is a slot of the circuit, whose integer counts in units of 2^exponent."""

    slot: int
    exponent: int


class _Part:
    """This writes the operations of the step, or those of the payoff."""

    def __init__(
        self, dataflow: Dataflow, widths: Widths, contents: Contents, signals: Sequence[Signal]
    ) -> None:
        self._dataflow, self._widths, self._contents = dataflow, widths, contents
        self._width = dict(zip(dataflow.signals, widths.signals, strict=True))
        self.draft, self.wires = Draft(), dict[Signal, Wire]()
        self._registers: dict[Hashable, Field] = {}
        # For the fine path and the coarse one, the flags that say that it has left a range.
        self.overflows: tuple[dict[int, None], ...] = ({}, {})
        for signal in signals:
            if signal.kind != "variate":
                self.half = int(signal not in dataflow.fine)
                self.wires[signal] = self._wire(signal)

    def field(self, field: Field, *index: int) -> Wire:
        """Reads a field of a register, or of a table at `index`."""
        add, (table, first, format) = self.draft.add, field
        fixed = table, self._contents.tables[table].width
        row = add("read" if index else "register", *index, fixed=fixed)
        return Wire(add("field", row, fixed=(first, format.width, format.signed)), format.exponent)

    def at(self, wire: Wire, exponent: int, rounding: str = "shift") -> int:
        """Returns the slot that holds `wire` in units of 2^exponent."""
        down = exponent - wire.exponent
        if not down or self.draft.ops[wire.slot][-2:] == (0, 0):
            return wire.slot
        # Beyond its width nothing is left of it, and a longer shift would be undefined.
        down = min(down, self.draft.ops[wire.slot].bits)
        return self.draft.add(rounding if down > 0 else "shift", wire.slot, fixed=[down])

    def clipped(self, slot: int, limits: tuple[int, int], below: bool, above: bool) -> int:
        """Clips a slot to `limits`.

        Passing one counts as an overflow if `below` or `above` says so.
        """
        op, (low, high) = self.draft.ops[slot], limits
        if below and op.low < low:
            self.overflows[self.half][self.draft.add("below", slot, fixed=[low])] = None
        if above and op.high > high:
            self.overflows[self.half][self.draft.add("above", slot, fixed=[high])] = None
        if low <= op.low and op.high <= high:
            return slot
        # A path that has overflowed runs again on the host, so here it may as well wrap around.
        if self._dataflow.revised and (below or low <= op.low) and (above or op.high <= high):
            return self.draft.add("field", slot, fixed=(0, (high - low).bit_length(), low < 0))
        return self.draft.add("clip", slot, fixed=limits)

    def within(self, slot: int, format: Format) -> int:
        return self.clipped(slot, format.limits, format.guarded and format.signed, format.guarded)

    def any_of(self, flags: Sequence[int]) -> int:
        add = self.draft.add
        return reduce(lambda a, b: add("select", b, b, a), flags or [self.draft.constant(0)])

    def _wire(self, signal: Signal) -> Wire:
        add, format = self.draft.add, self._width[signal].format
        match signal.kind:
            case "state":
                return Wire(add("state", fixed=(signal.detail, *format.limits)), format.exponent)
            case "uniform":  # at the middle of its cell
                doubled = add("shift", self._bits_of(signal.detail), fixed=[-1])
                return Wire(add("round", doubled, fixed=[0]), format.exponent)
            case "number" if signal in self._dataflow.zeros:
                return Wire(self.draft.constant(0), 0)
            case "number":
                key = self._dataflow.tied_to[signal], format
                if key not in self._registers:
                    filler = partial(_on_level, signal.detail)
                    self._registers[key] = self._contents.register(format, filler)
                return self.field(self._registers[key])
            case "curve":
                step = add("step", fixed=[self._widths.step_bits])
                return self.field(self._contents.fields[signal][0], step)
            case "table":
                return self._table(signal)
            case "product":
                a, b = map(self._factor, signal.operands, self._width[signal].parts)
                return Wire(self._product(a.slot, b.slot), a.exponent + b.exponent)
            case "negative":
                slot = self.wires[signal.operands[0]].slot
                if signal.detail:  # not above zero
                    return Wire(self._not(add("above", slot, fixed=[0])), 0)
                return Wire(add("below", slot, fixed=[0]), 0)
            case "sum":
                return Wire(self._sum(signal, format.exponent), format.exponent)
        *flags, first, second = signal.operands
        branches = (self.at(self.wires[branch], format.exponent) for branch in (first, second))
        conditions = (self.wires[flag].slot for flag in flags)
        return Wire(add(signal.kind, *conditions, *branches), format.exponent)

    def _not(self, flag: int) -> int:
        return self.draft.add("subtract", self.draft.constant(1), flag)

    def _sum(self, total: Signal, exponent: int) -> int:
        """Adds up a sum's terms, first those that are ready first.

        Cutting off products would push every step to one side. So they keep some more bits, where
        another term has the half that rounds the total. That keeps an exact zero, too.
        """
        add, wires = self.draft.add, []
        for operand, weight in zip(total.operands, total.detail, strict=True):
            slot, unscaled = self.wires[operand]
            wires.append((weight < 0, Wire(slot, unscaled + round(math.log2(abs(weight))))))
        whole = [n for n, (_, wire) in enumerate(wires) if wire.exponent >= exponent]
        whole.sort(key=lambda n: wires[n][0])
        rounds = _ROUNDED_BITS * (0 < len(whole) < len(wires))
        terms = [(minus, self.at(wire, exponent - rounds)) for minus, wire in wires]
        if rounds:
            minus, wire = wires[whole[0]]
            doubled = self.at(wire, exponent - 1)
            if minus:
                odd = add("subtract", doubled, self.draft.constant(1))
            else:
                odd = add("round", doubled, fixed=[0])
            terms[whole[0]] = minus, add("shift", odd, fixed=[1 - rounds])
        while len(terms) > 1:
            terms.sort(key=lambda term: self.draft.ready[term[1]])
            (minus, a), (other, b) = sorted(terms[:2])
            terms[:2] = [(minus, add("add" if minus == other else "subtract", a, b))]
        ((minus, slot),) = terms
        slot = add("subtract", self.draft.constant(0), slot) if minus else slot
        return self.at(Wire(slot, exponent - rounds), exponent)

    def _product(self, a: int, b: int) -> int:
        """Multiplies two slots. One that is too wide for a multiplier takes two."""
        add = self.draft.add
        for wide, other in ((a, b), (b, a)):
            if (op := self.draft.ops[wide]).bits - (op.low < 0) > FACTOR_BITS:
                cut = op.bits - (op.low < 0) - FACTOR_BITS
                high = self._product(add("shift", wide, fixed=[cut]), other)
                low = self._product(add("field", wide, fixed=(0, cut, 0)), other)
                return add("add", add("shift", high, fixed=[-cut]), low)
        return add("multiply", a, b)

    def _factor(self, factor: Signal, format: Format) -> Wire:
        wire = self.wires[factor]
        exponent = max(format.exponent, wire.exponent)
        slot = self.at(wire, exponent, "round")
        if (op := self.draft.ops[slot]).bits - (op.low < 0) > max(FACTOR_BITS, format.bits):
            bits = max(format.bits + format.exponent - exponent, 1)
            slot = self.within(slot, format._replace(bits=bits))
        return Wire(slot, exponent)

    def _bits_of(self, variate: int, first: int = 0, count: int = 0) -> int:
        """Returns a variate's field of its random word, or so many of that field's bits."""
        add, bits = self.draft.add, self._widths.normal_bits
        number, place = field_of(variate, bits)
        return add("field", add("word", fixed=[number]), fixed=(place + first, count or bits, 0))

    def _cell(self, variate: int) -> int:
        """Returns the number of a variate's cell, as `cells.py` defines it."""
        add, constant = self.draft.add, self.draft.constant
        if self._widths.normal_bits != SEGMENTED_BITS:
            return self._bits_of(variate)
        low, high = (self._bits_of(variate, first, BYTE_BITS) for first in (0, BYTE_BITS))
        reached = [add("above", high, fixed=[start - 1]) for start in SEGMENT_STARTS[1:]]
        inner = add("select", reached[2], constant(0), constant(1))
        outer = add("select", reached[0], constant(2), constant(3))
        segment = add("select", reached[1], inner, outer)
        return add("add", add("shift", segment, fixed=[-BYTE_BITS]), low)

    def _position(self, table: Signal, index: Index) -> int:
        """Returns a table's argument as the number of its cell, above the place
        within that cell."""
        add, (argument,) = self.draft.add, table.operands
        if argument.kind == "variate":
            return self._cell(argument.detail)
        exponent = index.exponent - index.fraction_bits
        slot = self.at(self.wires[argument], exponent)
        if not index.mantissa_bits:
            origin = self.at(self.field(self._contents.origins[table]), exponent)
            slot = add("subtract", slot, origin)
        limits = 0, (1 << index.range_bits + index.fraction_bits) - 1
        slot = self.clipped(slot, limits, index.guarded_below, index.guarded_above)
        if index.mantissa_bits:
            return add("float", slot, fixed=[index.mantissa_bits + index.fraction_bits])
        return slot

    def _table(self, table: Signal) -> Wire:
        add, index = self.draft.add, self._width[table].cells
        assert index is not None
        position, fraction_bits = self._position(table, index), index.fraction_bits
        cell = add("field", position, fixed=(fraction_bits, index.bits, 0))
        start, *rises = (self.field(field, cell) for field in self._contents.fields[table])
        if not rises:
            return start
        (rise,), fraction = rises, add("field", position, fixed=(0, fraction_bits, 0))
        climb = Wire(add("multiply", rise.slot, fraction), rise.exponent - fraction_bits)
        exponent = start.exponent - _LINE_BITS
        return Wire(add("add", self.at(start, exponent), self.at(climb, exponent)), exponent)


def _on_level(by_level: FloatArray, use: Use) -> FloatArray:
    return np.asarray(by_level[use.row])


def _is_used(half: int, use: Use) -> FloatArray:
    return np.array(float(use.halves[half]))


def assembled(dataflow: Dataflow, widths: Widths, contents: Contents) -> Circuit:
    """Returns the circuit for a dataflow graph, and adds its registers to `contents`."""
    formats = dict(zip(dataflow.signals, (width.format for width in widths.signals), strict=True))
    step, states = _Part(dataflow, widths, contents, dataflow.step), []
    for state, starts, moved in dataflow.updates:
        format, step.half = formats[state], int(state not in dataflow.fine)
        start = step.field(contents.register(format, partial(_on_level, starts)))
        slot = step.within(step.at(step.wires[moved], format.exponent), format)
        states.append(StateRegister(start.slot, slot))

    payoff = _Part(dataflow, widths, contents, dataflow.payoff)
    add, zero = payoff.draft.add, payoff.draft.constant(0)
    halves = range(len(dataflow.payoffs[0].halves))
    used = [payoff.field(contents.register(FLAG, partial(_is_used, n))).slot for n in halves]
    outputs = []
    for output, format in zip(dataflow.payoffs, widths.outputs, strict=True):
        values = []
        for payoff.half, signal in enumerate(output.halves):
            value = payoff.within(payoff.at(payoff.wires[signal], format.exponent), format)
            values.append(add("select", used[payoff.half], value, zero) if used[1:] else value)
        outputs.append(add("subtract", *values) if used[1:] else values[0])

    overflows = []
    for half in halves:  # each path remembers in one more state
        sticky = (len(states), 0, 1)
        flags = sorted(step.overflows[half], key=step.draft.ready.__getitem__)
        at_first = step.draft.constant(0)
        ever = step.any_of([*flags, step.draft.add("state", fixed=sticky)])
        states.append(StateRegister(at_first, ever))
        overflowed = payoff.any_of([add("state", fixed=sticky), *payoff.overflows[half]])
        overflows.append(add("select", used[half], overflowed, zero))
    return circuit_of(
        step.draft, states, payoff.draft, outputs, payoff.any_of(overflows), contents.tables
    )
