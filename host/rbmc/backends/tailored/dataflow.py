"""Defines a lane's operations on real numbers, before any has a width. One such dataflow graph
serves several levels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from rbmc.backends.tailored.functions import is_flag
from rbmc.graph.nodes import Variate
from rbmc.graph.step_graph import in_order
from rbmc_model.formats import FloatArray


class Signal:
    """A signal is a node of the dataflow graph. By its `kind`, its `detail` is as follows.

    variate, uniform, state: its number. A variate is only ever a table's argument.
    number, curve: its values, as [level, step].
    table: a function of its operand.
    sum: the weights of its operands, which are powers of two with a sign.
    negative: whether zero counts as negative.
    product, minimum, maximum, select: nothing.
    """

    def __init__(self, kind: str, operands: Sequence["Signal"] = (), detail: Any = None) -> None:
        self.kind, self.operands, self.detail = kind, tuple(operands), detail
        self.is_flag_state = False

    @property
    def is_flag(self) -> bool:
        """Returns whether it is 0 or 1."""
        if self.kind == "curve":
            return bool(((self.detail == 0) | (self.detail == 1)).all())
        if self.kind in ("minimum", "maximum"):
            return all(operand.is_flag for operand in self.operands)
        if self.kind == "table":
            return is_flag(self.detail)
        return self.kind == "negative" or self.is_flag_state


def needed_by(roots: Iterable[Signal]) -> list[Signal]:
    """Returns the roots and all that they depend on, each after its operands."""
    ordered: Any = in_order(roots)  # type: ignore[arg-type]
    return list(ordered)


def of_kind(signals: Iterable[Signal], *kinds: str) -> list[Signal]:
    """Returns those of the signals that have one of these kinds."""
    return [signal for signal in signals if signal.kind in kinds]


class StateUpdate(NamedTuple):
    """This says how a state starts, and which signal is its value after a step."""

    state: Signal
    start: FloatArray  # by level
    moved: Signal


class Payoff(NamedTuple):
    """This is the fine payoff, and maybe the coarse one: each is its offset + weight * its half."""

    halves: tuple[Signal, ...]
    offsets: tuple[FloatArray, ...]  # by level
    weight: FloatArray


@dataclass(frozen=True)
class Dataflow:
    """A dataflow graph holds the step and the payoffs of a lane, with numbers for each level."""

    steps: Sequence[int]  # by level
    variates: Sequence[Variate]
    updates: Sequence[StateUpdate]
    payoffs: Sequence[Payoff]
    streams: dict[Signal, frozenset[int]]  # on which each variate and state depends
    revised: bool  # whether it is for a description of version 2, which takes fewer cells
    given_ties: Sequence[int] = ()  # those of a lane that is already made

    @cached_property
    def step(self) -> list[Signal]:
        return needed_by(node for update in self.updates for node in (update.state, update.moved))

    @cached_property
    def payoff(self) -> list[Signal]:
        return needed_by(half for payoff in self.payoffs for half in payoff.halves)

    @cached_property
    def signals(self) -> list[Signal]:
        return list(dict.fromkeys([*self.step, *self.payoff]))

    @cached_property
    def fine(self) -> set[Signal]:
        """Returns the signals that a fine payoff needs."""
        moves = {update.state: update.moved for update in self.updates}
        found: set[Signal] = set()
        waiting = [payoff.halves[0] for payoff in self.payoffs]
        while waiting:
            fresh = [node for node in needed_by(waiting) if node not in found]
            found.update(fresh)
            waiting = [moves[node] for node in fresh if node in moves]
        return found

    @cached_property
    def zeros(self) -> set[Signal]:
        """Returns the numbers that need no register: a floor, or a branch that pays nothing."""
        choices = (node for node in self.signals if node.kind in ("minimum", "maximum", "select"))
        numbers = (a for number in choices for a in number.operands if a.kind == "number")
        return {number for number in numbers if not number.detail.any()}

    @cached_property
    def ties(self) -> Sequence[int]:
        """Returns for each signal the place of the first one whose entries or register it shares.

        The two halves of a double step share theirs. Two assets do not, and nor do zeros, as a
        parameter may part them.
        """
        if self.given_ties:
            return self.given_ties
        streams, firsts, ties = dict(self.streams), dict[Any, int](), []
        for place, node in enumerate(self.signals):
            if node not in streams:
                streams[node] = frozenset().union(*map(streams.__getitem__, node.operands))
            key: Any = node
            if node.kind == "number" and node.detail.any():
                key = node.detail.tobytes()
            elif node.kind == "table" and (argument := node.operands[0]).kind == "variate":
                law = self.variates[argument.detail].noise.law
                key = node.detail, law, streams[node] if node.detail.operands else None
            elif node.kind == "table":
                key = node.detail, streams[node]
            ties.append(firsts.setdefault(key, place))
        return ties

    @cached_property
    def tied_to(self) -> dict[Signal, Signal]:
        """Maps each signal to the first one whose entries or register it shares."""
        return {node: self.signals[tie] for node, tie in zip(self.signals, self.ties, strict=True)}

    @cached_property
    def outline(self) -> list[Any]:
        """Returns the structure, which is equal for graphs that differ only in
        numbers and functions."""
        place = {node: n for n, node in enumerate(self.signals)}

        def detail(node: Signal) -> Any:
            return node.is_flag if node.kind in ("number", "curve", "table") else node.detail

        return [
            [(node.kind, [place[a] for a in node.operands], detail(node)) for node in self.signals],
            [place[update.moved] for update in self.updates],
            [[place[half] for half in payoff.halves] for payoff in self.payoffs],
        ]
