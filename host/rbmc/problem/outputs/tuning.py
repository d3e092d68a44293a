"""What preliminary runs have found out about a problem. Its samples have a meaning only with it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from rbmc.graph.tilting import Measure
from rbmc.problem.outputs.estimand import Expansion
from rbmc.problem.outputs.summaries import Anchor


class Tuning(NamedTuple):
    """Any tuning gives the right mean. A good one gives it soon."""

    expansions: Mapping[str, Expansion] = {}  # by an output's entry, with the sweeps' values
    measure: Measure | None = None  # under which paths are drawn, if not their own

    def to_json(self) -> dict[str, Any]:
        return {
            "expansions": dict(self.expansions),
            "measure": self.measure and self.measure.to_json(),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Tuning":
        expansions = {
            name: Expansion(tuple(Anchor(*anchor) for anchor in anchors), tuple(weights))
            for name, (anchors, weights) in stored.get("expansions", {}).items()
        }
        measure = stored.get("measure")
        return cls(expansions, measure and Measure.from_json(measure))
