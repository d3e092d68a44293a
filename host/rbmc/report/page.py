"""Writes the HTML page. Every piece of text is escaped, and nothing is loaded from elsewhere."""

from collections.abc import Iterable
from html import escape

from rbmc.api.diagnosis import Diagnosis
from rbmc.errors import printable_lines
from rbmc.presentation import html_table
from rbmc.problem.definition import Problem
from rbmc.problem.identity import identity_parts
from rbmc.report import plots
from rbmc.report.tables import TextTable, rates, tables

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 72rem; margin: 2rem auto;
       padding: 0 1rem }
h1 { font-size: 1.5rem; overflow-wrap: anywhere } h2 { font-size: 1.1rem; margin-top: 2rem }
pre { background: #f3f5f8; padding: .8rem 1rem; border-radius: 6px; white-space: pre-wrap }
svg { width: 100%; height: auto }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .9rem; text-align: right; white-space: nowrap }
th { border-bottom: 1px solid #8893a2 } tbody tr:nth-child(even) { background: #f3f5f8 }
aside { background: #fff4d6; padding: .5rem 1rem; border-radius: 6px; margin: .5rem 0 }
"""


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(printable_lines(text))}</{tag}>" for text in texts)


def _table(table: TextTable) -> str:
    return f"{_each('h2', [table.title])}<div>{html_table(table.rows, table.headers)}</div>"


def _description(problem: Problem) -> str:
    return "\n".join(f"{key} = {value}" for key, value in identity_parts(problem).items())


def page(title: str, problem: Problem, diagnosis: Diagnosis) -> str:
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"{_each('title', [f'rbmc: {title}'])}<style>{_STYLE}</style></head><body>",
            _each("h1", [title]),
            _each("pre", [_description(problem)]),
            _each("p", [f"Engine {diagnosis.engine}. Fitted rates: {rates(diagnosis)}."]),
            _each("aside", diagnosis.notes),
            plots.svg(diagnosis),
            plots.exercise_svg(*diagnosis.exercise) if diagnosis.exercise else "",
            *map(_table, tables(diagnosis)),
            "</body></html>\n",
        ]
    )
