"""A small tailored core, whose tables take little time to load through a simulated bus."""

import rbmc
from tests.support import command

CLOCK_HZ = 50_000
FILE = """
expectation = "max(final(x), 0)"
[process]
kind = "sde"
drift = "-x"
diffusion = "1"
x0 = 0.5
"""
PLAN = [3000, 500]


def write_core(folder, bus, *options):
    (folder / "problem.toml").write_text(FILE)
    line = ["--bus", bus, "--clock", CLOCK_HZ / 1e6, "--bits", 5, "--output", folder, *options]
    done = command("core", folder / "problem.toml", *line)
    assert done.returncode == 0, done.stderr
    return folder / "rbmc_core.v"


def estimate(folder, **options):
    problem, description = rbmc.load(folder / "problem.toml"), folder / "rbmc_core.json"
    result = rbmc.estimate(problem, samples=PLAN, tailored=description, **options)
    return result.to_dict() | {"engine": None}
