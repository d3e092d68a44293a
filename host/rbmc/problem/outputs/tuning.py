"""What preliminary runs have found out about a problem. Its samples have a meaning only with it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from rbmc.graph.tilting import Measure
from rbmc.problem.outputs.estimand import Expansion
from rbmc.problem.outputs.rules import Rule
from rbmc.problem.outputs.summaries import Anchor


class Tuning(NamedTuple):
    """Any tuning gives an honest error bar. A good one gives a small one soon."""

    expansions: Mapping[str, Expansion] = {}  # by an output's entry, with the sweeps' values
    measure: Measure | None = None  # under which paths are drawn, if not their own
    rules: Mapping[str, Rule] = {}  # for early exercise

    @property
    def is_empty(self) -> bool:
        return not any(self)

    def to_json(self) -> dict[str, Any]:
        return {
            "expansions": dict(self.expansions),
            "measure": self.measure and self.measure.to_json(),
            "rules": {name: rule.to_json() for name, rule in self.rules.items()},
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Tuning":
        expansions = {
            name: Expansion(tuple(Anchor(*anchor) for anchor in anchors), tuple(weights))
            for name, (anchors, weights) in stored.get("expansions", {}).items()
        }
        measure = stored.get("measure")
        rules = {name: Rule.from_json(rule) for name, rule in stored.get("rules", {}).items()}
        return cls(expansions, measure and Measure.from_json(measure), rules)
