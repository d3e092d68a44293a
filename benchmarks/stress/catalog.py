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
from .draws import chance, log_uniform, rounded
from .families import (
    barriers,
    baskets,
    boundaries,
    curves,
    dates,
    events,
    gaussian,
    linear_sdes,
    linear_systems,
    long_horizons,
    moving_boundaries,
    noncommuting,
    rare,
    rounded_times,
    sensitivities,
    sheets,
    slow_bias,
    square_roots,
    ways,
)
from .transformations import TRANSFORMATIONS

FAMILIES: dict[str, Callable[[Generator], Case]] = {
    "linear-additive": linear_sdes.additive,
    "linear-multiplicative": linear_sdes.multiplicative,
    "linear-transformed": linear_sdes.transformed,
    "boundary-cev": boundaries.cev,
    "boundary-cir": boundaries.cir,
    "boundary-jacobi": boundaries.jacobi,
    "boundary-bessel": boundaries.bessel,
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
    "sensitivity-cev": sensitivities.boundaries.cev,
    "sensitivity-cir": sensitivities.boundaries.cir,
    "sensitivity-heston": sensitivities.systems.heston,
    "sensitivity-basket": sensitivities.systems.basket,
    "sensitivity-gaussian": sensitivities.gaussian.gaussian,
}
# Only transformed problems draw from these, so that the plain seeds keep their problems.
HARD_FAMILIES: dict[str, Callable[[Generator], Case]] = {
    "slow-stopped": slow_bias.stopped,
    "slow-comparison": slow_bias.comparison,
    "slow-passage": slow_bias.first_passage,
    "slow-oscillating": slow_bias.oscillating,
    "moving-dyson": moving_boundaries.dyson,
    "moving-root": moving_boundaries.shifted_root,
    "dates-rounded": rounded_times.rounded_time,
    "sensitivity-pegged": sensitivities.contracts.pegged,
}
ALL_FAMILIES = FAMILIES | HARD_FAMILIES
# The seeds from this one on draw from these alone, and are not transformed.
FIRST_EVENT_SEED = 1_000_000_000
EVENT_FAMILIES: dict[str, Callable[[Generator], Case]] = {
    "events-merton": events.merton,
    "events-many": events.many_jumps,
    "events-shot-noise": events.shot_noise,
    "events-growing": events.growing_rate,
    "events-across": events.jump_across_barrier,
    "events-dates": events.on_dates,
    "events-exit": events.exit_from_interval,
    "events-passages": events.passages,
}
FIRST_WAYS_SEED = 2_000_000_000
WAYS_FAMILIES: dict[str, Callable[[Generator], Case]] = {
    "ways-two-tails": ways.two_tails,
    "ways-two-times": ways.two_times,
    "ways-several": ways.one_of_several,
    "ways-excursion": ways.excursion,
    "ways-escape": ways.escape,
}

# Of a payoff's deviation, the least rmse. A transformation may take away an exact scheme, and a
# function reads only the nodes.
TIGHTEST_TRANSFORMED, TIGHTEST_FUNCTION = 1 / 300, 1 / 50
MOST_PLAIN_PATHS = 1e8  # that plain Monte Carlo would need for a rare event
MOST_PLAIN_STEPS = 2e8  # and for a process with a long horizon or a short memory


class Trial(NamedTuple):
    seed: int
    family: str
    case: Case
    rmse: float  # of what the case is judged by
    transformation: str = ""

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
        kind = ", ".join(filter(None, [self.family, self.transformation]))
        return (
            f"# {kind}; the true {sought} is {self.case.truth:.12g}\n"
            f"# rbmc run FILE {options} --seed {self.seed}\n{self.case.toml}"
        )

    def save(self, folder: Path) -> Path:
        """Writes the problem file, whose path it returns, and the files that it names."""
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in {"problem.toml": self.file, **self.case.extras.files}.items():
            (folder / name).write_text(text)
        return folder / "problem.toml"


def family_of(seed: int, transformed: bool = False) -> str:
    """The highest hash wins, so a new family leaves the seeds that it does not win as they were."""
    names = ALL_FAMILIES if transformed else FAMILIES
    names = EVENT_FAMILIES if seed >= FIRST_EVENT_SEED else names
    names = WAYS_FAMILIES if seed >= FIRST_WAYS_SEED else names
    return max(names, key=lambda name: hashlib.sha256(f"{name} {seed}".encode()).digest())


def trial_of(seed: int, transformed: bool = False) -> Trial:
    family, rng = family_of(seed, transformed), np.random.default_rng(seed)
    while True:
        with suppress(Unsuitable):
            case = (ALL_FAMILIES | EVENT_FAMILIES | WAYS_FAMILIES)[family](rng)
            trial = Trial(seed, family, case, _draw_rmse(rng, case))
            return _transformed(rng, trial) if transformed else trial


def seeds_from(first: int, families: Collection[str], transformed: bool) -> Iterator[int]:
    return (seed for seed in itertools.count(first) if family_of(seed, transformed) in families)


def trials_from(
    first: int, families: Collection[str] = ALL_FAMILIES, transformed: bool = False
) -> Iterator[Trial]:
    return (trial_of(seed, transformed) for seed in seeds_from(first, families, transformed))


def _transformed(rng: Generator, trial: Trial) -> Trial:
    """Applies the first transformation that suits the case. A hard one often stays as it is."""
    names = [name for name in rng.permutation(list(TRANSFORMATIONS)).tolist() if name != "none"]
    as_it_is = trial.family in HARD_FAMILIES and chance(rng, 0.4)
    for name in [*([] if as_it_is else names), "none"]:
        with suppress(Unsuitable):
            case = TRANSFORMATIONS[name](rng, trial.case)
            break
    tightest = TIGHTEST_FUNCTION if case.as_function else TIGHTEST_TRANSFORMED
    if wanted := case.sensitivity:
        rmse = max(wanted.rmse, rounded(3 * tightest * abs(wanted.value), 2))
    else:
        rmse = max(
            trial.rmse, 0 if case.payoff.rare else rounded(tightest * case.payoff.deviation, 2)
        )
    return Trial(trial.seed, trial.family, case, rmse, name)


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
