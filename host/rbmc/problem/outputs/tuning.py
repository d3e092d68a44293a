"""What preliminary runs have found out about a problem. Its samples have a meaning only with it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

from rbmc.graph.tilting import Measure
from rbmc.problem.callback import Callback
from rbmc.problem.diffusion import Diffusion
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.functional import Functional
from rbmc.problem.gaussian.eigensystem import Eigensystem
from rbmc.problem.outputs.estimand import Estimand, Expansion, auxiliary_name
from rbmc.problem.outputs.exercise import Exercise
from rbmc.problem.outputs.rules import Rule
from rbmc.problem.outputs.summaries import Anchor

Law = Diffusion | Dynamics | Eigensystem
Outputs = dict[str, Functional | Callback]
Written = Functional | Callback | Estimand | Exercise


class Tuning(NamedTuple):
    """Any tuning gives an honest error bar. A good one gives a small one soon."""

    expansions: Mapping[str, Expansion] = {}  # by an output's entry, with the sweeps' values
    measure: Measure | None = None  # under which paths are drawn, if not their own
    rules: Mapping[str, Rule] = {}  # for early exercise

    @property
    def is_empty(self) -> bool:
        return not any(self)

    def applied(
        self, law: Law, written: Mapping[str, Written], key: Callable[[str], str]
    ) -> tuple[Law, Outputs]:
        """Turns outputs as they are written into the payoffs that a run samples. One that lacks its
        tuning gives only auxiliaries, so that no run takes another number for it."""
        outputs = Outputs()
        for name, output in written.items():
            auxiliaries: list[Functional] = []
            if isinstance(output, Functional | Callback):
                outputs[name] = output
            elif isinstance(output, Exercise):
                if rule := self.rules.get(key(name)):
                    law, outputs[name] = output.under(
                        rule, cast(Dynamics, getattr(law, "dynamics", law))
                    )
                else:
                    auxiliaries = [output.on_all_dates]
            elif expansion := self.expansions.get(key(name)):
                outputs[name], *auxiliaries = output.payoffs(expansion)
            elif output.summaries:
                auxiliaries = output.arguments
            else:  # its controls are left out
                outputs[name] = output.arguments[0]
            outputs |= {auxiliary_name(name, n): each for n, each in enumerate(auxiliaries)}
        return law, outputs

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
