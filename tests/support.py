"""Tables and jobs for the tests that compare two implementations."""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from rbmc.api.options import Options
from rbmc.api.placement import Placer
from rbmc.api.preparation import workload_of
from rbmc.backends.piloting import piloted
from rbmc.backends.sampler import Sampler
from rbmc.backends.stock.choice import stock_program
from rbmc.backends.tailored.choice import descriptions_for
from rbmc.schemes.choice import Request
from rbmc.schemes.scheme import differences
from rbmc_model import karhunen_loeve, levy_ciesielski, milstein, table
from rbmc_model.job import Draw, Job
from rbmc_model.lfsr import stream_for

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"

# Each mode of the Milstein lane, with each of its switches on and off.
PATH_MODES = [
    (milstein.FINAL, {}),
    (milstein.AVERAGE, {"final_sign": -1}),
    (milstein.EXTREME, {"final_sign": 1}),
    (milstein.EXTREME, {"maximises": 1, "quiet_end": 1}),
    (milstein.SURVIVAL, {}),
    (milstein.SURVIVAL, {"complement": 1}),
    (milstein.DIGITAL, {"quiet_end": 1}),
]


def draw(samples, *key):
    return Draw(samples, stream_for("test", samples, *key), stream_for("bridge", samples, *key))


def random_memory(entries=5632, affine=None):
    """Tables of noise: any wrong bit of an address or an operand changes the sums. `affine` is the
    first value and the rise of a diffusion table that is a line."""
    knots = np.random.default_rng(1).integers(-65000, 65000, (2, 5632))
    knots[:, table.NOISE : table.DRIFT] //= 2  # about as large as normals
    memory = table.encode(*knots)
    for base, line in (milstein.affine_tables(*affine) if affine else {}).items():
        memory[base : base + len(line)] = line
    return memory[:entries]


def milstein_job(level, coupled, samples, mode=milstein.FINAL, bits=32, noise_shift=8, **more):
    """On `random_memory`, about half of these paths leave the range at a noise shift of 3."""
    settings = milstein.MilsteinSettings(
        level=level,
        coupled=coupled,
        normal_bits=bits,
        start=0x7654_3210,
        drift_shift=7 + level,
        curvature_shift=1 + level // 2,
        noise_shift=noise_shift + level // 2,
        mode=mode,
        accumulator_shift=10 + level * (mode == milstein.AVERAGE),
        gap_shift=13 - level // 2,
        low=0x150_0000,
        high=0x2B0_0000,
        **more,
    )
    return Job(settings, draw(samples, level))


def karhunen_loeve_job(level, coupled, samples, squared=1, accumulator_shift=None):
    """The demerits of `random_memory` are noise too: these budgets give every number of bits."""
    settings = karhunen_loeve.KarhunenLoeveSettings(
        level=level,
        coupled=coupled,
        squared=squared,
        accumulator_shift=17 + level // 2 if accumulator_shift is None else accumulator_shift,
        least_bits=1 + level % 3,
        fine_budget=9000 + 200 * level,
        coarse_budget=8800 + 200 * level,
        fine_start=-12345 * level,
        coarse_start=-12345 * (level - 1),
    )
    return Job(settings, draw(samples, level))


def levy_ciesielski_job(level, coupled, samples, free_end=0, integrates=1, height_shift=4):
    settings = levy_ciesielski.LevyCiesielskiSettings(
        level=level,
        coupled=coupled,
        free_end=free_end,
        extra_bits=7 * free_end,
        height_shift=height_shift,
        integrates=integrates,
        accumulator_shift=10 + level,
        first_term=-54321,
    )
    return Job(settings, draw(samples, level))


def compiled(problem, coarsest=0, extra_bits=0):
    """The scheme of a problem and its program."""
    pilot = piloted(problem, Request(extra_bits, range(coarsest, coarsest + 1), prefers_stock=True))
    return pilot.scheme, stock_program(pilot, coarsest)


def placed_workload(problem, request=None, **options):
    """The problem on the back end that these options choose."""
    return workload_of(Placer(problem, request or Request()).place(Options(**options)))


def description_for(problem, bits=32):
    return next(descriptions_for(problem, bits))


def exact_differences(scheme, job):
    """Returns the values of the paths that a lane takes in `job`, in double precision."""
    level, coupled = job.settings.level, bool(job.settings.coupled)
    return differences(Sampler(scheme).outcomes(level, coupled, job.draw))


@contextmanager
def serving(link, *arguments):
    """The process of `rbmc serve`, once its port is there."""
    line = [sys.executable, "-m", "rbmc", "serve", "--link", link, "--lanes", "1", *arguments]
    with subprocess.Popen(line, stderr=subprocess.DEVNULL) as process:
        try:
            while not link.exists():
                assert process.poll() is None
                time.sleep(0.05)
            process.link = str(link)
            yield process
        finally:
            process.terminate()


def command(*arguments, **options):
    line = [sys.executable, "-m", "rbmc", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=False, **options)
