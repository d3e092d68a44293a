"""What derivatives and further outputs cost, beside one price."""

import json
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from bumping import GREEKS, RMSES, VALUES, InC, InKernels, WholeRuns, heston_call
from commands import command
from problems import HESTON
from systems import LEVEL
from timing import MOST_SEEDS, SECONDS_FOR_SEEDS, Row, best, best_rates, engine_sprint, timed

import rbmc
from rbmc_model.formats import FloatArray

EXAMPLES = Path(__file__).parents[2] / "examples"
STRIKES = range(80, 120, 2)
# The example, its stock, and the rmse of each strike.
LADDERS = {"Black-Scholes": ("european_call", "x", 1e-4), "Heston": ("heston_call", "S", 0.01)}
# With the cheapest levels that reach RMSES. Fewer steps leave too much bias by xi, or in C by v.
BUMPERS = {
    "by whole runs": WholeRuns(range(3, 5)),
    "with rbmc's kernels, without pilots": InKernels(range(3, 5)),
    "in C": InC(range(5, 6)),
}


def greeks() -> Iterator[Row]:
    yield "on one core", "rbmc", "beside", "ratio"
    yield from _cost_of_a_sample()
    yield from _against_bumping()
    for name, ladder in LADDERS.items():
        yield from _strikes(name, *ladder)


def _cost_of_a_sample() -> Iterator[Row]:
    case = HESTON._replace(problem=heston_call())
    for engine in ("float32", "float64"):
        sprints = [engine_sprint(engine, 1, case, LEVEL, names) for names in (list(GREEKS), [])]
        both, alone = best_rates(sprints).values()
        yield (
            f"Heston, M steps/s on level {LEVEL} in {engine}",
            f"with {len(GREEKS)} derivatives: {both / 1e6:,.0f}",
            f"the price alone: {alone / 1e6:,.0f}",
            f"{alone / both:.2f}",
        )


def _against_bumping() -> Iterator[Row]:
    seconds, text = _over_seeds(_by_sensitivities)
    errors = ", ".join(f"{n} {e:g}" for n, e in zip(["price", *GREEKS], RMSES, strict=True))
    for name, bumper in BUMPERS.items():
        theirs, their_text = _over_seeds(partial(bumper.estimates, bumper.plan(RMSES)))
        yield (
            f"time to {errors}; worst true / requested (seeds)",
            text,
            f"bumping {name}: {their_text}",
            f"{seconds / theirs:.2f}",
        )


def _by_sensitivities(seed: int) -> FloatArray:
    rmse, names = dict(zip(["value", *GREEKS], RMSES.tolist(), strict=True)), list(GREEKS)
    result = rbmc.estimate(heston_call(), rmse=rmse, sensitivities=names, seed=seed, workers=1)
    found = [result.estimate, *(result.sensitivities[name].estimate for name in names)]
    return np.array(found) * (1 if result.converged else math.nan)


def _over_seeds(run: Callable[[int], FloatArray]) -> tuple[float, str]:
    """Returns the median time and a table's cell. The first run may compile, and is not timed."""
    started, first = time.perf_counter(), run(0)
    runs = [timed(partial(run, 1))]
    while len(runs) + 1 < MOST_SEEDS and time.perf_counter() - started < SECONDS_FOR_SEEDS:
        runs.append(timed(partial(run, len(runs) + 1)))
    errors = (np.array([first, *(each.result for each in runs)]) - VALUES) / RMSES
    seconds, worst = (
        np.median([each.seconds for each in runs]),
        (errors**2).mean(axis=0).max() ** 0.5,
    )
    return float(seconds), f"{seconds:.3g} s, {worst:.2f} ({len(errors)})"


def _strikes(name: str, example: str, stock: str, rmse: float) -> Iterator[Row]:
    many, one = (
        _measured(_ladder(example, stock, strikes), rmse) for strikes in (STRIKES, range(100, 101))
    )
    for unit in many:
        yield (
            f"{name} calls to {rmse:g}, {unit}",
            f"{len(STRIKES)} strikes: {many[unit]:.3g}",
            f"one at the money: {one[unit]:.3g}",
            f"{many[unit] / one[unit]:.2f}",
        )


def _ladder(example: str, stock: str, strikes: range) -> str:
    _, heading, model = (EXAMPLES / f"{example}.toml").read_text().partition("[process]")
    calls = (f'call{k} = "exp(-r * T) * max(final({stock}) - {k}, 0)"\n' for k in strikes)
    return "".join(["[expectations]\n", *calls, heading, model])


def _measured(text: str, rmse: float) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.toml")
        path.write_text(text)
        inside = best(lambda: rbmc.estimate(rbmc.load(path), rmse=rmse, workers=1), 2)
        whole = best(partial(command, "run", path, "--rmse", rmse, "--workers", 1, "--json"), 2)
    if not (inside.result.converged and json.loads(whole.result.output)["converged"]):
        raise RuntimeError(f"the calls did not reach {rmse:g}")
    return {
        "steps": inside.result.steps,
        "seconds in process": inside.seconds,
        "seconds as a command": whole.seconds,
    }
