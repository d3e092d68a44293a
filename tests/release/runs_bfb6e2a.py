"""The runs whose results, checkpoints and descriptions release bfb6e2a left in `fixtures/bfb6e2a`.

With that release installed, `python -m tests.release.runs_bfb6e2a` records them again.
"""

from pathlib import Path

from tests.release.runs_9888650 import PROBLEMS, record

FIXTURES = Path(__file__).with_name("fixtures") / "bfb6e2a"

# A lane with a coarse path, one without on several levels, and one with a single level.
DESCRIBED = {
    "heston": (10, [40_000, 3000, 301]),
    "double_barrier": (32, [0, 0, 9000, 3000, 301]),
    "discrete_barrier": (32, [50_000]),
}
PLANNED = {}
SAVED = {
    "finished_direct": ("double_barrier", {"rmse": 0.01}, None),
    "finished_direct_tailored": ("double_barrier", {"rmse": 0.02, "engine": "twin"}, None),
    "stopped_direct_tailored": ("double_barrier", {"rmse": 0.008, "engine": "twin"}, 4),
}

if __name__ == "__main__":
    from rbmc.backends.tailored.choice import descriptions_for

    record(FIXTURES, PROBLEMS, DESCRIBED, PLANNED, SAVED, lambda *g: next(descriptions_for(*g)))
