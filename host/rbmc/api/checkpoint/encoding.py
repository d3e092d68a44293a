"""The checkpoint format, which docs/scaling.md describes."""

import hashlib
import json
from functools import reduce
from typing import Any, NamedTuple

from rbmc.api.checkpoint.migration import MIGRATIONS
from rbmc.backends.backend import Backend
from rbmc.backends.floating import Float32, Float64
from rbmc.backends.stock.program import StockProgram
from rbmc.backends.tailored.program import TailoredProgram
from rbmc.engines.workload import Layout
from rbmc.errors import InputError
from rbmc.mlmc.ledger import Ledger
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import Task, Term, TermMoments
from rbmc.problem.outputs.tuning import Tuning

FORMAT = "rbmc checkpoint"
VERSION = 1 + len(MIGRATIONS)


class Checkpoint(NamedTuple):
    """Everything that a run needs to go on where it stopped."""

    identity: dict[str, Any]  # what must stay the same for the samples to count
    goal: Any  # the rmse or the plan for which the open round was laid out
    layout: Layout
    ledger: Ledger
    tuning: Tuning


def _digest(state: object) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True).encode()).hexdigest()


def encode(state: Checkpoint) -> bytes:
    layout, ledger = state.layout, state.ledger
    stored = {
        "identity": state.identity,
        "goal": state.goal,
        "coarsest": layout.coarsest,
        "misfit": layout.fallback_reason,
        "closed": layout.is_closed,
        **{"single": False, "widenings": 0, "program": None, **layout.backend.to_json()},
        "beside_lanes": layout.beside_lanes.to_json(),
        "tuning": state.tuning.to_json(),
        "settled": [(term.stored, moments) for term, moments in ledger.settled.items()],
        "jobs": [(term.stored, count) for term, count in ledger.jobs.items()],
        "round": [((term.stored, *job), answer) for (term, *job), answer in ledger.round.items()],
    }
    document = {"format": FORMAT, "version": VERSION, "sha256": _digest(stored), "state": stored}
    return json.dumps(document, separators=(",", ":")).encode() + b"\n"


def _checked(data: bytes) -> dict[str, Any]:
    try:
        document = json.loads(data)
    except (ValueError, RecursionError):
        document = None
    if isinstance(document, dict) and document.get("format") == FORMAT:
        if (version := document.get("version")) not in range(1, VERSION + 1):
            raise InputError(
                f"has format version {version!r:.20}, and this rbmc reads up to {VERSION}; "
                "upgrade rbmc"
            )
        if document.get("sha256") == _digest(document.get("state")):
            steps = MIGRATIONS[int(document["version"]) - 1 :]
            return reduce(lambda state, step: step(state), steps, dict(document["state"]))
    raise InputError("is damaged, or is not a checkpoint; restore it, or name another file")


def _backend(stored: dict[str, Any], bits: int) -> Backend:
    if program := stored.get("program"):
        return (TailoredProgram if "description" in program else StockProgram).from_json(stored)
    if not stored.get("single"):
        return Float64()
    return Float32(bits, stored["revised"], stored["precise"])


def _moments(parts: list[Any]) -> TermMoments:
    values, exact, fine = (Moments(*part) for part in parts[:3])
    return TermMoments(values, exact, fine, tuple(map(_moments, parts[3] if parts[3:] else ())))


def decode(data: bytes) -> Checkpoint:
    stored, term = _checked(data), Term.from_stored
    backend, beside_lanes = (
        _backend(part, stored["identity"]["bits"]) for part in (stored, stored["beside_lanes"])
    )
    layout = Layout(stored["coarsest"], backend, stored["misfit"], stored["closed"], beside_lanes)
    ledger = Ledger(
        {term(*key): _moments(parts) for key, parts in stored["settled"]},
        {term(*key): count for key, count in stored["jobs"]},
        {
            Task(term(*key), number, samples): parts and _moments(parts)
            for (key, number, samples), parts in stored["round"]
        },
    )
    tuning = Tuning.from_json(stored["tuning"])
    return Checkpoint(stored["identity"], stored["goal"], layout, ledger, tuning)
