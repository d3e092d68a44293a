"""A lane's operations on real numbers, before any has a width. One dataflow graph serves several levels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from rbmc.backends.tailored.functions import is_flag
from rbmc.graph.nodes import Variate
from rbmc.graph.step_graph import in_order
from rbmc_model.formats import FloatArray


class Signal:
    """By its `kind`, its `detail` is:

    variate, state: its number. A variate is only ever a table's argument.
    number, curve: its values, as [level, step].
    table: a function of its operand.
    sum: the weights of its operands, which are powers of two with a sign.
    negative: whether zero counts as negative.
    product, minimum, maximum, select: nothing.
    """

    def __init__(self, kind: str, operands: Sequence["Signal"] = (), detail: Any = None) -> None:
        self.kind, self.operands, self.detail = kind, tuple(operands), detail

    @property
    def is_flag(self) -> bool:
        """Whether it is 0 or 1."""
        if self.kind == "curve":
            return bool(((self.detail == 0) | (self.detail == 1)).all())
        if self.kind in ("minimum", "maximum"):
            return all(own.is_flag for own in self.operands)
        return self.kind == "negative" or (self.kind == "table" and is_flag(self.detail))


def needed_by(roots: Iterable[Signal]) -> list[Signal]:
    """Each after its operands."""
    ordered: Any = in_order(roots)  # type: ignore[arg-type]
    return list(ordered)


class Mover(NamedTuple):
    state: Signal
    start: FloatArray  # by level
    moved: Signal


class Payoff(NamedTuple):
    """The fine payoff, and maybe the coarse one: each is its offset + weight * its half."""

    halves: tuple[Signal, ...]
    offsets: tuple[FloatArray, ...]  # by level
    weight: FloatArray


@dataclass(frozen=True)
class Dataflow:
    steps: Sequence[int]  # by level
    variates: Sequence[Variate]
    movers: Sequence[Mover]
    payoffs: Sequence[Payoff]
    streams: dict[Signal, frozenset[int]]  # on which each variate and state depends
    given_ties: Sequence[int] = ()  # those of a lane that is already made

    @cached_property
    def step(self) -> list[Signal]:
        return needed_by(own for mover in self.movers for own in (mover.state, mover.moved))

    @cached_property
    def payoff(self) -> list[Signal]:
        return needed_by(half for payoff in self.payoffs for half in payoff.halves)

    @cached_property
    def signals(self) -> list[Signal]:
        return list(dict.fromkeys([*self.step, *self.payoff]))

    @cached_property
    def fine(self) -> set[Signal]:
        """Those that a fine payoff needs."""
        moves = {mover.state: mover.moved for mover in self.movers}
        found: set[Signal] = set()
        waiting = [payoff.halves[0] for payoff in self.payoffs]
        while waiting:
            fresh = [own for own in needed_by(waiting) if own not in found]
            found.update(fresh)
            waiting = [moves[own] for own in fresh if own in moves]
        return found

    @cached_property
    def zeros(self) -> set[Signal]:
        """The numbers that need no register: a floor, or a branch that pays nothing."""
        choices = (own for own in self.signals if own.kind in ("minimum", "maximum", "select"))
        numbers = (a for own in choices for a in own.operands if a.kind == "number")
        return {own for own in numbers if not own.detail.any()}

    @cached_property
    def ties(self) -> Sequence[int]:
        """For each signal the place of the first whose entries or register it shares.

        The two halves of a double step share theirs. Two assets do not, and nor do zeros, as a
        parameter may part them.
        """
        if self.given_ties:
            return self.given_ties
        streams, firsts, ties = dict(self.streams), dict[Any, int](), []
        for place, own in enumerate(self.signals):
            if own not in streams:
                streams[own] = frozenset().union(*map(streams.__getitem__, own.operands))
            key: Any = own
            if own.kind == "number" and own.detail.any():
                key = own.detail.tobytes()
            elif own.kind == "table" and (argument := own.operands[0]).kind == "variate":
                law = self.variates[argument.detail].noise.law
                key = own.detail, law, streams[own] if own.detail.operands else None
            elif own.kind == "table":
                key = own.detail, streams[own]
            ties.append(firsts.setdefault(key, place))
        return ties

    @cached_property
    def twins(self) -> dict[Signal, Signal]:
        """By their ties."""
        return {own: self.signals[tie] for own, tie in zip(self.signals, self.ties, strict=True)}

    @cached_property
    def outline(self) -> list[Any]:
        """Equal for dataflow graphs that differ only in their numbers and functions."""
        place = {own: n for n, own in enumerate(self.signals)}

        def detail(own: Signal) -> Any:
            return own.is_flag if own.kind in ("number", "curve", "table") else own.detail

        return [
            [(own.kind, [place[a] for a in own.operands], detail(own)) for own in self.signals],
            [place[mover.moved] for mover in self.movers],
            [[place[half] for half in payoff.halves] for payoff in self.payoffs],
        ]
