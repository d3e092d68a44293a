"""Defines the command that tests how the levels converge."""

import json
from pathlib import Path
from typing import Any

import click

from rbmc.api.options import Options
from rbmc.api.progress import ProgressLine
from rbmc.api.result import plain_data
from rbmc.cli import arguments
from rbmc.cli.arguments import PATH, option, writing
from rbmc.errors import InputError, missing_extra


@click.command()
@arguments.problem_file
@option("--report", type=PATH, help="Also write this HTML page.")
@option("--samples", default=10_000, help="The samples on each level.")
@option("--finest", default=8, help="The last level to test.")
@arguments.rmse_option("The smallest eps to cost")
@arguments.sensitivity_option
@arguments.seed_option
@arguments.overrides_option
@arguments.workers_option
@arguments.bits_option
@arguments.extra_bits_option
@arguments.json_option
def diagnose(
    file: Path,
    report: Path | None,
    samples: int,
    finest: int,
    overrides: list[str],
    as_json: bool,
    **others: Any,
) -> None:
    """Show how the levels converge, and what an error costs."""
    options = Options(**others)
    problem = arguments.load_problem(file, overrides)
    if report:
        if report.resolve() == file.resolve():
            raise InputError("report: that is the problem file; name another, such as report.html")
        try:
            from rbmc.report.page import page
        except ImportError as error:
            raise missing_extra(error, "a report", "plot") from None

    from rbmc.api import diagnosis
    from rbmc.cli import display
    from rbmc.problem.definition import notes_of
    from rbmc.report.tables import rates, tables

    with ProgressLine() as observer:
        for note in notes_of(problem):
            observer.warn(note)
        found = diagnosis.diagnose_observed(problem, samples, finest, options, observer)
    for note in found.notes:
        observer.warn(note)
    if as_json:
        print(json.dumps(plain_data(found), indent=2))
    else:
        for table in tables(found):
            print(table.title)
            display.show_table(table.headers, table.rows)
            print()
        print(f"Fitted rates: {rates(found)}")
    if report:
        with writing("report", report):
            report.write_text(page(file.name, problem, found), "utf-8", errors="replace")
