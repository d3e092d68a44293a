"""Writes the text of a diagnosis, for the terminal and for the page."""

import math
from typing import NamedTuple

from rbmc.api.diagnosis import Diagnosis


class TextTable(NamedTuple):
    """This is a table whose cells are already formatted."""

    title: str
    headers: list[str]
    rows: list[list[str]]


def _cell(value: float, digits: int = 3) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def rates(diagnosis: Diagnosis) -> str:
    return (
        f"alpha = {_cell(diagnosis.alpha)} (mean), beta = {_cell(diagnosis.beta)} (variance), "
        f"gamma = {_cell(diagnosis.gamma)} (cost)"
    )


def tables(diagnosis: Diagnosis) -> list[TextTable]:
    def of_levels(title: str, **columns: str) -> TextTable:
        rows = [
            [_cell(getattr(level, name), 6 if name == "fine_mean" else 3) for name in columns]
            for level in diagnosis.levels
        ]
        return TextTable(title, list(columns.values()), rows)

    title = "Outputs and sensitivities; the other tables are of the first"
    rows = [
        [row.name, _cell(row.estimate, 6), *map(_cell, (row.rmse, row.alpha, row.beta))]
        for row in diagnosis.quantities
    ]
    quantities = TextTable(title, ["name", "estimate", "rmse", "alpha", "beta"], rows)
    return [
        *[quantities] * (len(diagnosis.quantities) > 1),
        of_levels(
            f"Levels, from {diagnosis.samples:,} samples each",
            level="level",
            mean="mean",
            variance="variance",
            fine_mean="fine mean",
            fine_variance="fine variance",
            kurtosis="kurtosis",
            consistency="consistency",
            cost="cost",
        ),
        of_levels(
            "Random bits and the hardware's error",
            level="level",
            bits="bits a sample",
            correction_mean="correction",
            correction_variance="its variance",
        ),
        TextTable(
            "Cost in steps against the error",
            ["eps", "estimate", "finest level", "cost", "plain cost", "saving"],
            [
                [
                    _cell(point.eps),
                    _cell(point.estimate, 6) + ("" if point.converged else " (not converged)"),
                    _cell(max(point.samples)),
                    *map(_cell, (float(point.cost), point.plain_cost, point.saving)),
                ]
                for point in diagnosis.costs
            ],
        ),
    ]
