"""The runs whose results, checkpoints and descriptions release 9754ebe left in `fixtures/9754ebe`.

With that release installed, `python -m tests.release.runs_9754ebe` records them again.
"""

from dataclasses import replace
from pathlib import Path

from rbmc import SDE, Problem, System
from tests.release import runs_9888650
from tests.release.runs_9888650 import STOCK, record

FIXTURES = Path(__file__).with_name("fixtures") / "9754ebe"
_JUMP = {"rate": "2", "draw": {"J": "normal(-0.1, 0.15)"}, "set": {"x": "x * exp(J)"}}
_SURFACE = {"points": [[0, 1], [70, 100, 140]], "values": [[0.3, 0.2, 0.22], [0.27, 0.21, 0.2]]}
_CALL = "max(final(x) - 100, 0)"

PROBLEMS = runs_9888650.PROBLEMS | {
    "merton": Problem(_CALL, STOCK, events={"jump": _JUMP}),
    "local_volatility": Problem(_CALL, SDE("0", "vol(t, x) * x", 100), curves={"vol": _SURFACE}),
    "strikes": replace(
        runs_9888650.PROBLEMS["heston"],
        expectation="max(final(S) - K, 0)",
        sweeps={"K": {"from": 80, "to": 120, "count": 40}},
    ),
    "value_at_risk": Problem("quantile(100 - final(x), 0.99)", STOCK),
    "excursion": Problem("maximum(x) > 4", System({"dx": "-x * dt + dW"}, {"x": 0}, horizon=2)),
    "bermudan": Problem("exercise(exp(-0.05 * t) * max(100 - x, 0), 8)", STOCK),
}

DESCRIBED = {"merton": (32, [40_000])}
PLANNED = {
    f"{name}-{engine}": (name, {"samples": plan, "engine": engine, "sensitivities": by})
    for name, plan, by in (
        ("merton", [40_000], ()),
        ("heston", [40_000, 3000, 301], "all"),
        ("local_volatility", [0, 0, 9000, 700], "vol"),
        ("strikes", [140_000, 3000, 301], ()),
    )
    for engine in ("float64", "float32")
}
SAVED = {
    "finished_events": ("merton", {"rmse": 0.02}, None),
    "finished_adjoint": ("heston", {"rmse": 0.02, "sensitivities": "all"}, None),
    "finished_quantile": ("value_at_risk", {"rmse": 0.05}, None),
    "finished_tilted": ("excursion", {"rmse": "5%"}, None),
    "finished_exercise": ("bermudan", {"rmse": 0.03}, None),
}

if __name__ == "__main__":
    from rbmc.backends.tailored.choice import descriptions_for

    record(FIXTURES, PROBLEMS, DESCRIBED, PLANNED, SAVED, lambda *g: next(descriptions_for(*g)))
