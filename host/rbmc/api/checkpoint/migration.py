"""The states of earlier format versions, as the present one."""

from typing import Any

from rbmc.api.checkpoint.identity import LANES
from rbmc.mlmc.terms import QMC_NAME
from rbmc.schemes.milstein.scheme import FINEST


def from_version_4(state: dict[str, Any]) -> dict[str, Any]:
    """Converts the state of a version 4 checkpoint, whose paths had the problem's own measure."""
    return state | {"tuning": {}}


def from_version_3(state: dict[str, Any]) -> dict[str, Any]:
    """Converts the state of a version 3 checkpoint, whose host had double precision alone."""
    return state | {"beside_lanes": {}}


def from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """Converts the state of a version 2 checkpoint. A finished run needs no further samples."""
    return state | {"revised": False, "precise": False, "closed": not state["round"]}


def from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """Converts the state of a version 1 checkpoint to version 2.

    That release had QMC only on the coarsest level, by lattices of one size. Their means are
    unbiased and independent, so they count as samples of the term with Sobol sets of that size.
    """
    (coarsest, points), identity = state["start"], dict(state["identity"])

    def term(key: list[Any]) -> list[Any]:
        return [*key, points if key[-1] == QMC_NAME else 1]

    if identity["engine"] != "float64":
        identity["engine"] = LANES
    if identity["process.kind"] == "sde":
        identity["the finest level"] = FINEST  # more have been added beyond its 14
    return state | {
        "identity": identity,
        "coarsest": coarsest,
        "single": False,
        "settled": [(term(key), sums) for key, sums in state["settled"]],
        "jobs": [(term(key), count) for key, count in state["jobs"]],
        "round": [((term(key), *job), sums) for (key, *job), sums in state["round"]],
    }


MIGRATIONS = (from_version_1, from_version_2, from_version_3, from_version_4)
