"""Defines the fixed-point graph of a tailored lane. The parameters' values are in its tables."""

import hashlib
import json
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any, NamedTuple

DIGEST_BITS = 96
ROW_BITS = 36  # of a table's entry, at most
ADDRESS_BITS = 20


class Op(NamedTuple):
    """This is an operation of `arithmetic.py`. A slot is an operation's place in its list."""

    name: str
    operands: tuple[int, ...]  # slots
    fixed: tuple[int, ...]
    low: int  # the bounds of its result, whatever the tables hold
    high: int

    @property
    def bits(self) -> int:
        return max(self.high, ~self.low, self.low >= 0).bit_length() + (self.low < 0)


class TableShape(NamedTuple):
    """This is the size of a table. One without index bits is a register."""

    index_bits: int
    width: int


class StateRegister(NamedTuple):
    """A state register names the slots of a state's first value and of its next one."""

    start: int  # a slot of the step, which depends on registers alone
    moved: int


@dataclass(frozen=True)
class Circuit:
    """A circuit is a fixed-point graph. A lane takes `interleave` paths through `step` in turn, and
    then through `payoff`."""

    step: tuple[Op, ...]
    states: tuple[StateRegister, ...]
    payoff: tuple[Op, ...]
    outputs: tuple[int, ...]  # slots of the payoff, each within a multiplier's operand
    overflowed: int  # a slot of the payoff: whether the path left a range
    tables: tuple[TableShape, ...]
    interleave: int

    @classmethod
    def from_lists(cls, lists: list[Any]) -> "Circuit":
        """Rebuilds a circuit from the nested lists in which JSON holds it."""

        def ops(rows: list[Any]) -> tuple[Op, ...]:
            return tuple(Op(name, tuple(a), tuple(fixed), *rest) for name, a, fixed, *rest in rows)

        step, states, payoff, outputs, overflowed, tables, interleave = lists
        return cls(
            ops(step),
            tuple(StateRegister(*state) for state in states),
            ops(payoff),
            tuple(outputs),
            overflowed,
            tuple(TableShape(*table) for table in tables),
            interleave,
        )

    def __hash__(self) -> int:
        return hash((len(self.step), self.tables))  # quick, as every job looks up its kernel

    @cached_property
    def words(self) -> int:
        """Returns how many random words a step takes."""
        return 1 + max((op.fixed[0] for op in self.step if op.name == "word"), default=0)

    @cached_property
    def addresses(self) -> tuple[int, ...]:
        """Returns each table's address in the memory.

        The largest come first, so that each is aligned.
        """
        addresses, free = {}, 0
        for number in sorted(range(len(self.tables)), key=lambda n: -self.tables[n].index_bits):
            addresses[number], free = free, free + (1 << self.tables[number].index_bits)
        return tuple(addresses[number] for number in range(len(self.tables)))

    @property
    def memory_size(self) -> int:
        return sum(1 << table.index_bits for table in self.tables)


def digest_of(content: object) -> int:
    """Returns the hash by which a board names its lanes.

    `content` is JSON's types and dataclasses.
    """
    text = json.dumps(content, default=astuple)
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=DIGEST_BITS // 8).digest())


def name_of(digest: int) -> str:
    return f"{digest:0{DIGEST_BITS // 4}x}"
