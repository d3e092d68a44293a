"""Defines the command that estimates an expectation."""

import json
import os
import sys
import threading
from pathlib import Path
from typing import Any

import click

from rbmc.api.options import ENGINES, SCHEDULES, Options
from rbmc.api.progress import ProgressLine
from rbmc.cli import arguments
from rbmc.cli.arguments import PATH, option
from rbmc.cli.status import Status

_PATIENCE_SECONDS = 0.5


def _leave_at_once(status: Status) -> None:
    """Exits without waiting for threads whose work the time limit cut short."""
    others = (thread for thread in threading.enumerate() if thread.name.startswith("rbmc"))
    for thread in others:
        thread.join(_PATIENCE_SECONDS)
        if thread.is_alive():
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status)


@click.command()
@arguments.problem_file
@arguments.rmse_option("The root mean square error to reach")
@arguments.sensitivity_option
@option("--samples", metavar="N0,N1,...", help="Instead, the samples of each level.")
@arguments.seed_option
@option("--engine", metavar="|".join(ENGINES))
@option(
    "--port",
    "ports",
    multiple=True,
    metavar=arguments.PORT_FORMS,
    help="A board's port, or all attached boards; may be repeated.",
)
@arguments.baud_option
@arguments.tailored_option
@arguments.overrides_option
@option(
    "--sweep",
    "sweeps",
    multiple=True,
    metavar="NAME=FROM:TO:COUNT|NAME=A,B,...",
    help="Give the outputs an axis for these values; may be repeated.",
)
@arguments.workers_option
@arguments.bits_option
@arguments.extra_bits_option
@option(
    "--schedule",
    default=SCHEDULES[0],
    metavar="|".join(SCHEDULES),
    help="How levels and samples are chosen.",
)
@option("--max-time", type=float, metavar="SECONDS", help="Stop then, with the estimate so far.")
@option("--checkpoint", type=PATH, metavar="FILE", help="Save the run here, or continue it.")
@option("--scheduler", metavar="ADDRESS", help="Sample on this Dask cluster.")
@option("--csv", "table", type=PATH, metavar="FILE", help="Also write all estimates as a table.")
@option("--plot", type=PATH, metavar="FILE", help="Also draw the sweeps: PNG, SVG or PDF.")
@arguments.json_option
def run(
    file: Path,
    samples: str | None,
    overrides: list[str],
    sweeps: list[str],
    table: Path | None,
    plot: Path | None,
    as_json: bool,
    **others: Any,
) -> None:
    """Estimate the expectation in a problem file."""
    options = Options(samples=None if samples is None else arguments.counts(samples), **others)
    problem = arguments.load_problem(file, overrides, sweeps)

    from rbmc.api.estimation import estimate_observed
    from rbmc.api.run import Interrupted
    from rbmc.api.summary import summarise
    from rbmc.cli import display, exports

    kept = [*exports.files_of(problem, file), *filter(None, [others["checkpoint"]])]
    writers = exports.writers(problem, table, plot, kept)
    with ProgressLine() as observer:
        try:
            result = estimate_observed(problem, options, observer)
        except Interrupted as interruption:
            result = summarise(interruption.outcome)
    for note in result.notes:
        observer.warn(note)
    try:
        if as_json:
            print(json.dumps(result.to_dict(), indent=2))
        else:
            display.show_result(result)
    finally:  # a closed pipe must not cost the files
        for write in writers:
            write(result)
    if options.max_time and not result.converged:
        _leave_at_once(Status.NOT_CONVERGED)
    sys.exit(Status.DONE if result.converged else Status.NOT_CONVERGED)
