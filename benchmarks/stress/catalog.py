"""From a seed to its problem. To add a family, write its function and list it here."""

import hashlib
import itertools
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .case import Case, Unsuitable
from .draws import log_uniform, rounded
from .families import (
    barriers,
    baskets,
    curves,
    dates,
    edges,
    gaussian,
    linear_sdes,
    linear_systems,
    long_horizons,
    noncommuting,
    rare,
    sensitivities,
    sheets,
    square_roots,
)

FAMILIES: dict[str, Callable[[Generator], Case]] = {
    "linear-additive": linear_sdes.additive,
    "linear-multiplicative": linear_sdes.multiplicative,
    "linear-transformed": linear_sdes.transformed,
    "edge-cev": edges.cev,
    "edge-cir": edges.cir,
    "edge-jacobi": edges.jacobi,
    "edge-bessel": edges.bessel,
    "long-stationary": long_horizons.stationary,
    "long-velocity": long_horizons.velocity,
    "path-barrier": barriers.barrier,
    "path-lookback": barriers.lookback,
    "rare-tail": rare.tail,
    "rare-small-ball": rare.small_ball,
    "gaussian-linear": gaussian.linear,
    "gaussian-quadratic": gaussian.quadratic,
    "gaussian-occupation": gaussian.occupation,
    "gaussian-sheet": sheets.sheet,
    "gaussian-spectrum": gaussian.spectrum,
    "system-heston": square_roots.heston,
    "system-heston-barrier": square_roots.heston_barrier,
    "system-cir": square_roots.cir_factors,
    "system-basket": baskets.basket,
    "system-rainbow": baskets.rainbow,
    "system-linear": linear_systems.linear,
    "system-rates": linear_systems.rates,
    "system-noncommuting": noncommuting.noncommuting,
    "dates-asian": dates.asian,
    "dates-returns": dates.returns,
    "dates-extreme": dates.extreme,
    "dates-autocallable": dates.autocallable,
    "curves-term": curves.term_structure,
    "curves-local": curves.local_volatility,
    "curves-barrier": curves.moving_barrier,
    "sensitivity-european": sensitivities.contracts.european,
    "sensitivity-barrier": sensitivities.contracts.barrier,
    "sensitivity-dated": sensitivities.contracts.dated_barrier,
    "sensitivity-lookback": sensitivities.contracts.lookback,
    "sensitivity-asian": sensitivities.contracts.asian,
    "sensitivity-fixing": sensitivities.contracts.fixing,
    "sensitivity-autocallable": sensitivities.contracts.autocallable,
    "sensitivity-term": sensitivities.volatilities.term_structure,
    "sensitivity-local": sensitivities.volatilities.local_volatility,
    "sensitivity-cev": sensitivities.edges.cev,
    "sensitivity-cir": sensitivities.edges.cir,
    "sensitivity-heston": sensitivities.systems.heston,
    "sensitivity-basket": sensitivities.systems.basket,
    "sensitivity-gaussian": sensitivities.gaussian.gaussian,
}

MOST_PLAIN_PATHS = 1e8  # that plain Monte Carlo would need for a rare event
MOST_PLAIN_STEPS = 2e8  # and for a process with a long horizon or a short memory


class Trial(NamedTuple):
    seed: int
    family: str
    case: Case
    rmse: float  # of what the case is judged by

    @property
    def sensitivities(self) -> list[str]:
        return [self.case.sensitivity.name] if self.case.sensitivity else []

    @property
    def rmses(self) -> dict[str, float]:
        """Beside a sensitivity, the output's own is loose."""
        if not self.sensitivities:
            return {"value": self.rmse}
        loose = rounded(self.case.payoff.deviation / 10, 2)
        return {"value": loose, f"value:{self.sensitivities[0]}": self.rmse}

    @property
    def file(self) -> str:
        sought, options = "value", f"--rmse {self.rmse}"
        if self.sensitivities:
            sought, options = "sensitivity", f"--sensitivity {self.sensitivities[0]}"
            options += "".join(f" --rmse {name}={rmse}" for name, rmse in self.rmses.items())
        return (
            f"# {self.family}; the true {sought} is {self.case.truth:.12g}\n"
            f"# rbmc run FILE {options} --seed {self.seed}\n{self.case.toml}"
        )

    def save(self, folder: Path) -> Path:
        """Writes the problem file, whose path it returns, and the files that it names."""
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in {"problem.toml": self.file, **self.case.extras.files}.items():
            (folder / name).write_text(text)
        return folder / "problem.toml"


def family_of(seed: int) -> str:
    """The highest hash wins, so a new family leaves the seeds that it does not win as they were."""
    return max(FAMILIES, key=lambda name: hashlib.sha256(f"{name} {seed}".encode()).digest())


def trial_of(seed: int) -> Trial:
    family, rng = family_of(seed), np.random.default_rng(seed)
    while True:
        with suppress(Unsuitable):
            case = FAMILIES[family](rng)
            return Trial(seed, family, case, _draw_rmse(rng, case))


def trials_from(first: int, families: Collection[str] = FAMILIES) -> Iterator[Trial]:
    return (trial_of(seed) for seed in itertools.count(first) if family_of(seed) in families)


def _draw_rmse(rng: Generator, case: Case) -> float:
    if case.sensitivity:
        return case.sensitivity.rmse
    payoff = case.payoff
    if not payoff.rare:
        tightest = np.clip((case.steps / MOST_PLAIN_STEPS) ** 0.5, 1 / 1000, 1 / 30)
        return rounded(payoff.deviation * log_uniform(rng, tightest, 1 / 30), 2)
    # Beyond a fifth of the value, an estimate of zero would come near to passing.
    least = max(payoff.deviation / MOST_PLAIN_PATHS**0.5, payoff.value / 100)
    if least >= payoff.value / 5:
        raise Unsuitable
    return rounded(log_uniform(rng, least, payoff.value / 5), 2)
