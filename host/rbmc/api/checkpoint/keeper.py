"""Loads a run's state at its start, and saves it as it goes."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rbmc.api.checkpoint.encoding import Checkpoint, decode, encode
from rbmc.api.checkpoint.identity import SCHEME, check_parts, check_same, identity_of
from rbmc.api.options import Options, Relative
from rbmc.api.placement import Placement
from rbmc.backends.tailored.description import Description
from rbmc.engines.workload import Layout
from rbmc.errors import InputError
from rbmc.mlmc.ledger import Ledger
from rbmc.problem.definition import Problem, tuning_of
from rbmc.problem.identity import identity_parts
from rbmc.problem.outputs.tuning import Tuning
from rbmc.schemes.choice import Request

if TYPE_CHECKING:
    from rbmc.api.checkpoint.store import Store

_SECONDS_BETWEEN_SAVES = 1.0


class Keeper:
    """Loads and saves a run's checkpoint. This base class is for runs without one, and does
    nothing."""

    description: Description | None = None  # of the tailored lanes with which the run began
    tuning: Tuning | None = None  # with which the run began

    def check_problem(self, problem: Problem) -> None:
        """Raises InputError if the run began with another problem, whose tuning would not fit."""

    def continuing(self, request: Request) -> Request:
        """Changes the request so that it asks for the scheme with which the run began."""
        return request

    def load(self, problem: Problem, placement: Placement) -> tuple[Layout, Ledger] | None:
        return None

    def save(self, layout: Layout, ledger: Ledger, only_if_due: bool = False) -> None: ...


class _FileKeeper(Keeper):
    """Keeps the checkpoint in a file."""

    def __init__(self, store: "Store", options: Options) -> None:
        self._store = store
        errors = [str(e) if isinstance(e, Relative) else float(e) for e in options.rmses]
        self._goal = errors[0] if len(errors) == 1 else errors or list(options.plan)
        self._identity: dict[str, Any] = {}
        self._tuning = Tuning()
        self._due, data = 0.0, store.read()
        with self._blamed():
            self._stored = None if data is None else decode(data)
        self.description = self._stored.layout.backend.description if self._stored else None
        self.tuning = self._stored.tuning if self._stored else None

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"checkpoint: {self._store.name} {error}") from None

    def check_problem(self, problem: Problem) -> None:
        stored = self._stored.identity if self._stored and not self._stored.tuning.is_empty else {}
        with self._blamed():
            check_parts(stored, identity_parts(problem) if stored else {})

    def continuing(self, request: Request) -> Request:
        if self._stored is None:
            return request
        name = self._stored.identity.get(SCHEME, "")
        return request._replace(name=name, prefers_stock=request.prefers_stock or not name)

    def load(self, problem: Problem, placement: Placement) -> tuple[Layout, Ledger] | None:
        self._identity, self._tuning = identity_of(problem, placement), tuning_of(problem)
        if (state := self._stored) is None:
            return None
        with self._blamed():
            check_same(state.identity, self._identity, placement.pilot.scheme)
        if state.goal != self._goal:
            state.ledger.close_round()  # its finished jobs count, and the rest are planned anew
            return state.layout._replace(is_closed=False), state.ledger
        return state.layout, state.ledger

    def save(self, layout: Layout, ledger: Ledger, only_if_due: bool = False) -> None:
        if not only_if_due or time.monotonic() >= self._due:
            state = Checkpoint(self._identity, self._goal, layout, ledger, self._tuning)
            self._store.replace(encode(state))
            self._due = time.monotonic() + _SECONDS_BETWEEN_SAVES


@contextmanager
def open_keeper(options: Options) -> Iterator[Keeper]:
    if options.checkpoint is None:
        yield Keeper()
        return
    from rbmc.api.checkpoint.store import Store  # its lock is slow to import

    with closing(Store(Path(options.checkpoint))) as store:
        yield _FileKeeper(store, options)
