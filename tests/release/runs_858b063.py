"""The runs whose results and checkpoints release 858b063 left in `fixtures/`.

With that release installed, `python tests/release/runs_858b063.py` records them again.
`unsound.checkpoint` is its run of a problem in `tests/host/schemes/test_probes.py`.
"""

import json
from pathlib import Path

import rbmc
from rbmc import SDE, Problem

FIXTURES = Path(__file__).with_name("fixtures")
HATS = "levy-ciesielski"
CALL = "max(final(x) - 100, 0)"


def stock(payoff, sigma=0.2):
    return Problem(f"exp(-0.05) * ({payoff})", SDE("0.05 * x", f"{sigma} * x", 100))


def time_above(paths):
    return (paths.x > 0.3) @ paths.weights


PROBLEMS = {
    "european": stock(CALL),
    "asian": stock("max(average(x) - 100, 0)"),
    "floating": stock("max(final(x) - average(x), 0)"),
    "lookback": stock("final(x) - minimum(x)"),
    "highest": stock("max(maximum(x) - 110, 0)"),
    "digital": stock("100 * (final(x) > 100)"),
    "window": stock("10 * (95 < final(x) < 115)"),
    "barrier": stock(f"{CALL} * (minimum(x) > 85)"),
    "knock_in": stock(f"{CALL} * (maximum(x) >= 130)"),
    "corridor": stock(f"{CALL} * (minimum(x) > 80) * (maximum(x) < 130)"),
    "narrow_corridor": stock("(minimum(x) > 93) * (maximum(x) < 108)"),
    "wide_lognormal": stock(CALL, sigma=1.5),
    "ornstein": Problem("final(x)^2", SDE("-2 * x", 0.5, 1)),
    "sinh": Problem("max(final(x), 0)", SDE("x / 2", "sqrt(1 + x^2)", 0.5)),
    "wavy": Problem("integral(atan(x))", SDE("cos(x) - tanh(x)", "2 + sin(x)", 0.2, 0.7)),
    "bond": Problem("exp(-integral(x))", SDE("0.5 * (0.04 - x)", "0.1 * sqrt(x)", 0.03, 2)),
    "elastic": Problem("max(final(x) - 1, 0)", SDE("0.02 * x", "0.2 * x^0.8", 1)),
    "offset": Problem("(final(x) - 1000000)^2", SDE(0, 0.001, 1_000_000)),
    "bridge_peak": Problem("maximum(x)", rbmc.BrownianBridge()),
    "bridge_norm": Problem("norm(x)", rbmc.BrownianBridge()),
    "bridge_area": Problem("integral(abs(x))", rbmc.BrownianBridge(1, HATS)),
    "bridge_above": Problem("integral(x > 0)", rbmc.BrownianBridge(2, HATS)),
    "motion_end": Problem("abs(final(x))", rbmc.BrownianMotion(0.25, HATS)),
    "weighted": Problem("abs(integral(t * x))", rbmc.BrownianMotion()),
    "fbm_norm": Problem("norm(x)", rbmc.FractionalBrownianMotion(0.7)),
    "sheet": Problem("exp(-integral(x^2) / 2)", rbmc.FractionalBrownianSheet(0.5)),
    "spectrum": Problem("norm(x)", rbmc.Spectrum("i^-3")),
    # No stock lane holds the rest.
    "timed": Problem("integral(t * x^2)", SDE("cos(t) - x", "1 + t / 2", 0)),
    "range": Problem("maximum(x) - minimum(x) + average(x)", SDE("-x", "1 + x^2 / 50", 0)),
    "hats_range": Problem("maximum(x) - minimum(x)", rbmc.BrownianMotion(1, HATS)),
    "series_area": Problem("integral(abs(x)) + final(x)^2", rbmc.BrownianMotion()),
    "function_of_sde": Problem(time_above, SDE("-x", 1, 0)),
    "function_of_hats": Problem(time_above, rbmc.BrownianMotion(1, HATS)),
    "function_of_series": Problem(time_above, rbmc.BrownianMotion()),
}

PLAN = [140_000, 3000, 700, 301, 65, 33, 7]
PLANNED = {
    f"{name}-{engine or 'default'}": (
        name,
        {"samples": PLAN[: 1 if name == "bridge_peak" else None], "engine": engine, "seed": 3},
    )
    for name in PROBLEMS
    for engine in (None, "float64")
} | {
    "few_bits": ("european", {"samples": PLAN, "bits": 5}),
    "extra_bits": ("bridge_area", {"samples": PLAN, "extra_bits": 3}),
    "late_start": ("asian", {"samples": [0, 0, 0, 0, 20_000, 9000]}),
    "many_jobs": ("european", {"samples": [9_000_000, 70_000]}),
    "paper": ("spectrum", {"rmse": 0.01, "schedule": "paper"}),
}

# Each run is stopped after so many seconds, or else finishes.
SAVED = {
    "finished": ("european", {"rmse": 0.005}, None),
    "finished_plain": ("barrier", {"rmse": 0.02, "schedule": "plain"}, None),
    "finished_float64": ("timed", {"rmse": 0.003, "engine": "float64"}, None),
    "finished_hats": ("bridge_area", {"rmse": 0.001}, None),
    "finished_function": ("function_of_sde", {"rmse": 0.003}, None),
    "stopped_stratified": ("european", {"rmse": 0.0004}, 0.3),
    "stopped_plain": ("bond", {"rmse": 3e-6, "schedule": "plain"}, 0.2),
    "stopped_plan": ("asian", {"samples": [60_000_000, 2_000_000, 100_000]}, 0.25),
    "stopped_series": ("bridge_norm", {"rmse": 1e-5}, 0.2),
    "stopped_series_plan": ("spectrum", {"samples": [9_000_000] * 2, "engine": "float64"}, 0.2),
}


def record():
    results = {}
    for key, (name, options) in PLANNED.items():
        results[key] = rbmc.estimate(PROBLEMS[name], **options).to_dict()
    for key, (name, options, seconds) in SAVED.items():
        file = FIXTURES / f"{key}.checkpoint"
        file.unlink(missing_ok=True)
        saved = rbmc.estimate(PROBLEMS[name], **options, checkpoint=file, max_time=seconds)
        assert saved.converged == (seconds is None), key
        results[key] = saved.to_dict()
        results[f"{key}-whole"] = rbmc.estimate(PROBLEMS[name], **options).to_dict()
    lines = (f"{json.dumps(key)}: {json.dumps(result)}" for key, result in results.items())
    (FIXTURES / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for lock in FIXTURES.glob(".*-lock"):
        lock.unlink()


if __name__ == "__main__":
    record()
