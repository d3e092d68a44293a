"""The checkpoint format, which docs/scaling.md describes."""

import hashlib
import json
from typing import Any, NamedTuple

from rbmc.api.checkpoint.migration import from_version_1
from rbmc.api.checkpoint.programs import decode_program, encode_program
from rbmc.engines.workload import Layout
from rbmc.errors import InputError
from rbmc.mlmc.ledger import Ledger
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import Kind, Task, Term, TermMoments

FORMAT = "rbmc checkpoint"
VERSION = 2


class Checkpoint(NamedTuple):
    identity: dict[str, Any]  # what must stay the same for the samples to count
    goal: Any  # the rmse or the plan for which the open round was laid out
    layout: Layout
    ledger: Ledger


def _digest(state: object) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True).encode()).hexdigest()


def encode(state: Checkpoint) -> bytes:
    layout, ledger = state.layout, state.ledger
    stored = {
        "identity": state.identity,
        "goal": state.goal,
        "coarsest": layout.coarsest,
        "single": layout.single,
        "widenings": layout.widenings,
        "misfit": layout.misfit,
        "program": layout.program and encode_program(layout.program),
        "settled": list(ledger.settled.items()),
        "jobs": list(ledger.jobs.items()),
        "round": list(ledger.round.items()),
    }
    document = {"format": FORMAT, "version": VERSION, "sha256": _digest(stored), "state": stored}
    return json.dumps(document, separators=(",", ":")).encode() + b"\n"


def _checked(data: bytes) -> dict[str, Any]:
    try:
        document = json.loads(data)
    except (ValueError, RecursionError):
        document = None
    if isinstance(document, dict) and document.get("format") == FORMAT:
        if (version := document.get("version")) not in (1, VERSION):
            raise InputError(
                f"has format version {version!r:.20}, and this rbmc reads up to {VERSION}; "
                "upgrade rbmc"
            )
        if document.get("sha256") == _digest(document.get("state")):
            return (
                dict(document["state"]) if version == VERSION else from_version_1(document["state"])
            )
    raise InputError("is damaged, or is not a checkpoint; restore it, or name another file")


def decode(data: bytes) -> Checkpoint:
    def term(level: int, coupled: bool, kind: str, points: int) -> Term:
        return Term(level, coupled, Kind(kind), points)

    def tally(parts: list[Any]) -> TermMoments:
        values, exact, fine = (Moments(*part) for part in parts[:3])
        return TermMoments(values, exact, fine, tuple(map(tally, parts[3] if parts[3:] else ())))

    stored = _checked(data)
    program = stored["program"] and decode_program(stored["program"])
    layout = Layout(
        stored["coarsest"], program, stored["single"], stored["widenings"], stored["misfit"]
    )
    ledger = Ledger(
        {term(*key): tally(parts) for key, parts in stored["settled"]},
        {term(*key): count for key, count in stored["jobs"]},
        {
            Task(term(*key), number, samples): parts and tally(parts)
            for (key, number, samples), parts in stored["round"]
        },
    )
    return Checkpoint(stored["identity"], stored["goal"], layout, ledger)
