"""Reads the dates of a problem: the entries of [dates], counts and single times."""

import math
from collections.abc import Iterable, Mapping

from rbmc.errors import InputError
from rbmc.problem.expressions.constants import ROUNDING
from rbmc.problem.expressions.day_counts import DayCounter, is_time
from rbmc.problem.expressions.scope import Scope, blame
from rbmc.problem.expressions.vocabulary import Dates
from rbmc.problem.tables.spreadsheet import Row, Spreadsheet

MAX_DATES = 1 << 14


def _check_count(count: float) -> None:
    if count > MAX_DATES:
        raise InputError(f"has {count:,.0f} dates; the limit is {MAX_DATES:,}")


class Calendar:
    """Gives one float to all dates that differ only by rounding, as 0.1 * 3 and 0.3 do."""

    def __init__(self, scope: Scope) -> None:
        self._horizon = horizon = scope.horizon
        self._written = scope.day_counter.written
        self._by_tick = {0: 0.0, self._tick(horizon): horizon}
        self._even: dict[float, Dates] = {}

    def _tick(self, time: float) -> int:
        return round(time / self._horizon / ROUNDING)

    def holds(self, time: float) -> bool:
        return -ROUNDING <= time / self._horizon <= 1 + ROUNDING

    def date(self, time: float) -> float:
        if not self.holds(time):
            raise InputError(
                f"the date {self._written(time)} is outside the horizon, from 0 to "
                f"{self._written(self._horizon)}"
            )
        tick = self._tick(time)
        for near in (tick, tick - 1, tick + 1):
            if near in self._by_tick:
                return self._by_tick[near]
        if len(self._by_tick) > MAX_DATES + 1:
            raise InputError(f"brings the problem's dates to more than {MAX_DATES:,}, the limit")
        # As it would be typed, so that a Python function finds 0.3 among its nodes.
        typed = float(f"{time:.12g}")
        self._by_tick[tick] = typed if math.isclose(typed, time, rel_tol=1e-15) else time
        return self._by_tick[tick]

    def even(self, count: float) -> Dates:
        """Returns the dates T / count, 2 T / count, ..., T."""
        _check_count(count)
        if count not in self._even:
            times = (self._horizon * (n + 1) / count for n in range(int(count)))
            self._even[count] = tuple(map(self.date, times))
        return self._even[count]

    def listed(self, times: Iterable[tuple[float, str]]) -> Dates:
        """Returns the times as ascending dates.

        Each comes with the place where it stands, for errors.
        """
        dates = set()
        for time, place in times:
            with blame(place):
                if (date := self.date(time)) in dates:
                    raise InputError(f"repeats the date {self._written(time)}; give each once")
            dates.add(date)
        return tuple(sorted(dates))


def _may_be_one_number(row: Row) -> bool:
    return (
        len(row.cells) <= 2 and "." not in "".join(row.cells) and not any(map(is_time, row.cells))
    )


def _one_column(sheet: Spreadsheet, body: list[Row]) -> list[Row]:
    """Returns the rows as one column. No delimiter tells 0,25 from two cells. But two columns would
    be equally long, and the first would not repeat itself."""
    ragged = len({len(row.cells) for row in body}) > 1
    repeats = len({row.cells[0] for row in body}) < len(body)
    if (ragged or repeats) and all(map(_may_be_one_number, body)):
        return [Row(row.line, (",".join(row.cells),)) for row in body]
    for row in body:
        if len(row.cells) > 1:
            choice = sheet.choice_of_columns(1) or f"has {len(row.cells)} cells"
            raise row.fault(f"{choice}; or give the dates alone, with a decimal point")
    return body


def _from_file(sheet: Spreadsheet, day_counter: DayCounter) -> list[tuple[float, str]]:
    """Reads the times of a column, or of a single row."""
    if not any(row.is_data for row in sheet.rows) and (error := sheet.choice_of_columns(1)):
        raise error
    above, body = sheet.split()
    _check_count(max(len(body), len(body[0].cells)))
    if len(body) > 1 or _may_be_one_number(body[0]):
        body = _one_column(sheet, body)
    sheet.check_headings(above, body)
    return [(time, f"row {row.line}") for row in body for time in sheet.times(row, day_counter)]


def read_dates(
    key: str, entry: object, calendar: Calendar, scope: Scope, for_events: bool = False
) -> Dates:
    """Reads a list or a file. A date outside the horizon is an error, but is skipped `for_events`,
    as a list of dividends may reach beyond a contract."""

    def listed(times: list[tuple[float, str]]) -> Dates:
        outside = [time for time, _ in times if for_events and not calendar.holds(time)]
        if outside:
            first, more = scope.day_counter.written(outside[0]), len(outside) - 1
            which = f"{first} and {more} more" if more else first
            scope.notes.append(f"{key}: skips {which}, outside the horizon")
        return calendar.listed(pair for pair in times if not for_events or calendar.holds(pair[0]))

    if isinstance(entry, Mapping) and entry.keys() - {"columns"} == {"file"}:
        with blame(f"{key}: {entry['file'].name}"):
            sheet = entry["file"].with_columns(entry.get("columns"), (1,))
            return listed(_from_file(sheet, scope.day_counter))
    with blame(key):
        if not isinstance(entry, list):
            raise InputError(
                'is not a list of dates; write [0.25, "T / 2"] or { file = "dates.csv" }. '
                "A count of even dates is a parameter"
            )
        _check_count(len(entry))
    return listed([(time, key) for time in scope.numbers(key, entry, times=True)])
