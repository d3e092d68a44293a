"""Rates and times on scalar SDEs and Gaussian processes."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec

import rivals
from problems import ALL, ASIAN, EUROPEAN, Benchmark
from projection import on_a_board
from timing import (
    Row,
    Sprint,
    Timed,
    best_rates,
    engine_sprint,
    on_one_core,
    over_seeds,
    rival,
    rival_sprint,
    rival_with_sobol,
    timed,
    times_to,
)

HAS_PEERS = all(map(find_spec, ("QuantLib", "qmcpy")))
if HAS_PEERS:
    import peers


def rates() -> Iterator[Row]:
    contenders = {
        **{engine: partial(engine_sprint, engine, 1) for engine in ("float32", "float64", "twin")},
        "float32, two cores": partial(engine_sprint, "float32", 2),
        "twin, two cores": partial(engine_sprint, "twin", 2),
        "C": partial(rival_sprint, rivals.in_c, 1 << 28),
        "numpy": partial(rival_sprint, rivals.in_numpy, 1 << 23),
    }
    table = {
        name: [[sprint(case, 6), sprint(case, 0)] for case in ALL]
        for name, sprint in contenders.items()
    }
    if HAS_PEERS:
        paths = (partial(peers.quantlib, case, 0, 50_000) for case in (EUROPEAN, ASIAN))
        table["QuantLib"] = [[Sprint(50_000 * peers.STEPS, run)] for run in paths]
    rate = best_rates([sprint for row in table.values() for cell in row for sprint in cell])

    def figures(cell: list[Sprint]) -> str:
        deep, *flat = (f"{rate[sprint] / 1e6:,.0f}" for sprint in cell)
        return f"{deep} ({flat[0]})" if flat else deep

    yield "M steps/s on level 6 (level 0)", *(case.name for case in ALL)
    for name, row in table.items():
        yield name, *map(figures, row)
    if HAS_PEERS:
        runs = (timed(partial(peers.cub_mlmc, c._replace(rmse=0.01), 0)) for c in (EUROPEAN, ASIAN))
        figures_of_runs = (f"{run.result[1] / run.seconds / 1e6:.0f}" for run in runs)
        yield "QMCPy, over a run", *figures_of_runs


def tight() -> Iterator[Row]:
    contenders: dict[str, Callable[..., Timed]] = {
        "default (twin)": partial(on_one_core, {}),
        "float32": partial(on_one_core, {"engine": "float32"}),
        "C": partial(rival, rivals.in_c),
        "C with Sobol points": rival_with_sobol,
    }
    yield from times_to([(case, case.tight_rmse) for case in ALL], contenders)


def accuracy() -> Iterator[Row]:
    def board(schedule: str, case: Benchmark, rmse: float, seed: int) -> Timed:
        seconds, result = on_a_board(case._replace(rmse=rmse), seed, schedule)[0]
        return Timed(seconds, result.estimate)

    contenders: dict[str, Callable[..., Timed]] = {
        "default (twin)": partial(on_one_core, {}),
        "twin, `--schedule plain`": partial(on_one_core, {"schedule": "plain"}),
        "float32, `--schedule plain`": partial(
            on_one_core, {"engine": "float32", "schedule": "plain"}
        ),
        "board, projected": partial(board, "adaptive"),
        "board, projected, `--schedule plain`": partial(board, "plain"),
        "C": partial(rival, rivals.in_c),
        "C with Sobol points": rival_with_sobol,
        "numpy": partial(rival, rivals.in_numpy),
    }
    yield from times_to([(case, case.rmse) for case in ALL], contenders)
    if HAS_PEERS:
        yield from peer_accuracy()


def peer_accuracy() -> Iterator[Row]:
    contenders: dict[str, Callable[[Benchmark, int], Timed]] = {
        "QuantLib": lambda case, seed: timed(lambda: peers.quantlib(case, seed)),
        "QMCPy": lambda case, seed: timed(lambda: peers.cub_mlmc(case, seed)[0]),
    }
    loose = EUROPEAN._replace(rmse=10 * EUROPEAN.rmse)  # the full accuracy takes QuantLib minutes
    for name, run in contenders.items():
        european, asian = (over_seeds(c.value, c.rmse, partial(run, c)) for c in (loose, ASIAN))
        yield name, f"at {loose.rmse:g}: {european}", asian
