"""The runs whose results, checkpoints and descriptions release 9888650 left in `fixtures/9888650`.

With that release installed, `python tests/release/runs_9888650.py` records them again.
"""

import json
from pathlib import Path

import rbmc
from rbmc import SDE, Problem, System

FIXTURES = Path(__file__).with_name("fixtures") / "9888650"
CALL = "max(final(S) - 100, 0)"


def heston(payoff, kappa=5, xi=0.25):
    equations = {
        "dS": "0.05 * S * dt + sqrt(v) * S * dW1",
        "dv": "kappa * (0.04 - v) * dt + xi * sqrt(v) * dW2",
    }
    process = System(equations, {"S": 100, "v": 0.04}, {("W1", "W2"): -0.5})
    return Problem(payoff, process, {"kappa": kappa, "xi": xi})


STOCK = SDE("0.05 * x", "0.2 * x", 100)
PAIR = System(
    {"dA": "A * (0.05 * dt + 0.3 * dW1)", "dB": "B * (0.05 * dt + 0.2 * dW2)"},
    {"A": 100, "B": 95},
    {("W1", "W2"): 0.4},
)
TERM = {"sigma": {"points": [0, 0.7, 2], "values": [0.35, 0.2, 0.25]}}
PROBLEMS = {
    "heston": heston(CALL),
    "double_barrier": heston(f"(minimum(S) > 90) * (maximum(S) < 110) * {CALL}", 0.5, 1),
    "discrete_barrier": Problem("(minimum(x, 50) > 95) * max(final(x) - 100, 0)", STOCK),
    "two_outputs": Problem({"spread": "max(final(A - B), 0)", "peak": "maximum(A)"}, PAIR),
    "curve": Problem("average(x)^2", SDE("-x", "sigma(t) * (1 + x^2 / 9)", 1, 2), curves=TERM),
    "european": Problem("max(final(x) - 100, 0)", STOCK),
    "barrier": Problem("(minimum(x) > 85) * max(final(x) - 100, 0)", STOCK),
    "bridge_norm": Problem("norm(x)", rbmc.BrownianBridge()),
}

# The problems that have a description, each with the bits of its normals and a plan.
DESCRIBED = {
    "heston": (10, [40_000, 3000, 700, 301]),
    "double_barrier": (12, [0, 0, 9000, 3000, 700, 301, 65]),
    "discrete_barrier": (10, [50_000]),
    "two_outputs": (8, [40_000]),
    "curve": (10, [20_000, 3000, 700]),
}

PLANNED = {
    f"{name}-{engine}": (name, {"samples": plan, "engine": engine, "seed": 3})
    for name, (_, plan) in DESCRIBED.items()
    for engine in ("float64", "float32")
} | {
    "european-float32": ("european", {"samples": [140_000, 3000, 700], "engine": "float32"}),
    "bridge_norm-float32": ("bridge_norm", {"samples": [9000, 3000, 700], "engine": "float32"}),
}

# Each run is stopped after so many seconds, or else finishes.
SAVED = {
    "finished_float32": ("heston", {"rmse": 0.003}, None),
    "finished_point_sets": ("european", {"rmse": 0.0005}, None),
    "finished_stock": ("barrier", {"rmse": 0.02, "schedule": "plain"}, None),
    "finished_tailored": ("heston", {"rmse": 0.02, "engine": "twin", "schedule": "plain"}, None),
    "finished_outputs": ("two_outputs", {"rmse": 0.02}, None),
    "finished_delta": ("european", {"rmse": 0.01, "sensitivities": ["x0"]}, None),
    "stopped_float32": ("double_barrier", {"rmse": 0.01}, 0.5),
    "stopped_tailored": ("discrete_barrier", {"samples": [20_000_000], "engine": "twin"}, 0.3),
}


def on_description(folder, problem, name, plan):
    """The result of a fixed plan on the released description of a problem."""
    return rbmc.estimate(problem, samples=plan, tailored=folder / f"{name}.json", seed=3)


def record(folder, problems, described, planned, saved_runs, description_for):
    folder.mkdir(exist_ok=True)
    results = {}
    for name, (bits, plan) in described.items():
        description_for(problems[name], bits).write(folder / f"{name}.json")
        results[f"{name}-tailored"] = on_description(folder, problems[name], name, plan).to_dict()
    for key, (name, options) in planned.items():
        results[key] = rbmc.estimate(problems[name], **options).to_dict()
    for key, (name, options, seconds) in saved_runs.items():
        file = folder / f"{key}.checkpoint"
        file.unlink(missing_ok=True)
        results[f"{key}-whole"] = rbmc.estimate(problems[name], **options).to_dict()
        saved = rbmc.estimate(problems[name], **options, checkpoint=file, max_time=seconds)
        assert saved.levels and saved.converged == (seconds is None), key
        results[key] = saved.to_dict()
    lines = (f"{json.dumps(key)}: {json.dumps(result)}" for key, result in results.items())
    (folder / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for lock in folder.glob(".*-lock"):
        lock.unlink()


if __name__ == "__main__":
    from rbmc.api.placement import description_for

    record(FIXTURES, PROBLEMS, DESCRIBED, PLANNED, SAVED, description_for)
