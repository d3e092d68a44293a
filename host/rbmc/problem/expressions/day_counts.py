"""Reads dates of the calendar and tenors, and turns them into years from today."""

import calendar
import datetime
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rbmc.errors import InputError, suggestion

DAY_COUNTS = {"act/365": 365, "act/360": 360, "30/360": 360}  # with the days of a year
_DAY_FIRST, _MONTH_FIRST, _EITHER = "day first", "month first", ""

_MONTH_NAMES = "january february march april may june july august september october november"
_MONTHS = [*_MONTH_NAMES.split(), "december"]
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\ )?"
_TIME_OF_DAY = r"""(?: (?:t|,?\ ) [0-9]{1,2} : [0-9]{2} (?: :[0-9]{2} (?:[.,][0-9]+)? )?
    (?:\ ?[ap]m)? (?:\ ?(?: z | utc | gmt | [-+][0-9]{2} (?: :?[0-9]{2} )? ))? )?"""
_DAY, _NAME = "(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?", r"(?P<name>[a-z]{3,9})\.?"
_YEAR, _GAP = "(?P<year>[0-9]{4}|[0-9]{2})", r"(?:[-/]|[,.]?\ ?)"
_DATES = [
    re.compile(_WEEKDAY + form + _TIME_OF_DAY, re.IGNORECASE | re.VERBOSE)
    for form in (
        r"(?P<year>[0-9]{4}) (?P<mark>[-/.]) (?P<month>[0-9]{1,2}) (?P=mark) (?P<day>[0-9]{1,2})",
        rf"(?P<day>[0-9]{{1,2}}) (?P<mark>[-/.]) (?P<either>[0-9]{{1,2}}) (?P=mark) {_YEAR}",
        rf"{_DAY} {_GAP} {_NAME} {_GAP} {_YEAR}",
        rf"{_NAME} {_GAP} {_DAY} (?:[-/]|,?\ |,) {_YEAR}",
        rf"(?P<year>[0-9]{{4}}) {_GAP} {_NAME} {_GAP} {_DAY}",
    )
]
_UNITS = "d(?:ays?)?|w(?:(?:ee)?ks?)?|m(?:os?|(?:on|onth|th)s?)?|y(?:(?:ea)?rs?)?"
_PERIOD = rf"([0-9]{{1,5}}(?:\.[0-9]+)?)[- ]?({_UNITS})"
TENOR = re.compile(rf"(?:{_PERIOD} ?){{1,3}}|O/N", re.IGNORECASE)
_NEEDS_TODAY = (
    "is a date of the calendar; add today = YYYY-MM-DD to [process], or write the time in years"
)


class Tenor(NamedTuple):
    months: float
    days: float


def _tenor(text: str) -> Tenor | None:
    if not TENOR.fullmatch(text):
        return None
    counts = dict.fromkeys("dwmy", 0.0)
    for count, unit in re.findall(_PERIOD, text, re.IGNORECASE) or [("1", "d")]:  # overnight
        counts[unit[0].lower()] += float(count)
    return Tenor(12 * counts["y"] + counts["m"], 7 * counts["w"] + counts["d"])


def _readings(text: str) -> dict[str, datetime.date]:
    """Returns the dates that a text can mean, by their order of day and month."""
    if not (found := next(filter(None, (form.fullmatch(text) for form in _DATES)), None)):
        return {}
    parts = found.groupdict()
    year, day = int(parts["year"]) + 2000 * (len(parts["year"]) == 2), int(parts["day"])
    if name := parts.get("name"):
        months = (n for n, month in enumerate(_MONTHS, 1) if month.startswith(name.lower()))
        orders = {_EITHER: (next(months, 0), day)}
    elif either := parts.get("either"):
        orders = {_DAY_FIRST: (int(either), day), _MONTH_FIRST: (day, int(either))}
    else:
        orders = {_EITHER: (int(parts["month"]), day)}
    dates = {}
    for order, (month, day) in orders.items():
        with suppress(ValueError):
            dates[order] = datetime.date(year, month, day)
    return dates


def is_date(text: str) -> bool:
    return bool(_readings(text))


def is_time(text: str) -> bool:
    """Returns whether a text is a date or a tenor."""
    return is_date(text) or bool(TENOR.fullmatch(text))


def day_orders(texts: Iterable[object]) -> frozenset[str]:
    """Returns the orders of day and month that some of these texts show beyond doubt."""
    readings = (_readings(text.strip()) for text in texts if isinstance(text, str))
    return frozenset(order for found in readings if len(found) == 1 for order in found) - {_EITHER}


def _date(value: object, orders: frozenset[str] = frozenset()) -> datetime.date | None:
    """Returns the day of a date, without its time of day, or None for anything else."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[D]").item() or "NaT"
    if isinstance(value, datetime.date) and value == value:  # pandas' NaT does not equal itself
        return datetime.date(value.year, value.month, value.day)
    if not (isinstance(value, str) and (dates := _readings(value := value.strip()))):
        return None
    if len(orders) > 1 and _EITHER not in dates:
        raise InputError("has dates with the day first and with the month first; write YYYY-MM-DD")
    if len(set(dates.values())) == 1:
        return min(dates.values())
    if orders or "." in value[:3]:  # those who write dots put the day first
        return dates[min(orders, default=_DAY_FIRST)]
    raise InputError(f"'{value}' may be {dates[_DAY_FIRST]} or {dates[_MONTH_FIRST]}; write it so")


def _later(start: datetime.date, tenor: Tenor) -> datetime.date:
    """Adds a tenor. A month that is too short ends it early, and a part of one has 30 days."""
    months, part = divmod(tenor.months, 1)
    year, month = divmod(12 * start.year + start.month - 1 + int(months), 12)
    try:
        day = min(start.day, calendar.monthrange(year, month + 1)[1])
        days = datetime.timedelta(round(tenor.days + 30 * part))
        return datetime.date(year, month + 1, day) + days
    except (OverflowError, ValueError):
        raise InputError("has a tenor that ends after the year 9999") from None


class DayCounter:
    """A day counter measures the years from `today`. Without that, it knows only tenors."""

    def __init__(self, today: object = None, day_count: object = None) -> None:
        name = re.sub(
            r"ual|[ ()]|f(ixed)?\)?$|bond ?basis", "", str(day_count or "act/365").lower()
        )
        if name not in DAY_COUNTS:
            raise InputError(
                f"process.day_count: '{day_count!s:.40}' is not known; {suggestion('', DAY_COUNTS)}"
            )
        self._name, self._year = name, DAY_COUNTS[name]
        self._written: dict[float, str] = {}
        try:
            self.today = _date(today)
        except InputError as error:
            raise InputError(f"process.today: {error}") from None
        if today is not None and self.today is None:
            raise InputError(f"process.today: must be a date such as 2026-03-31, not {today!r:.40}")

    def _days(self, start: datetime.date, end: datetime.date) -> int:
        if self._name != "30/360":
            return (end - start).days
        first = min(start.day, 30)  # on the bond basis
        last = min(end.day, 30) if first == 30 else end.day
        return 360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first

    def years(self, value: object, orders: frozenset[str] = frozenset()) -> float | None:
        """Returns the time of a date or a tenor, or None for anything else. `orders` are the
        `day_orders` of the list in which it stands."""
        tenor, date = (
            _tenor(value.strip()) if isinstance(value, str) else None,
            _date(value, orders),
        )
        if isinstance(value, np.timedelta64) and not np.isnat(value):
            tenor = Tenor(0, float(value / np.timedelta64(1, "D")))
        elif isinstance(value, datetime.timedelta):
            tenor = Tenor(0, value / datetime.timedelta(1))
        if self.today and (date := _later(self.today, tenor) if tenor else date):
            time = self._days(self.today, date) / self._year
        elif tenor:
            time = tenor.months / 12 + tenor.days / self._year
        elif date:
            raise InputError(f"'{value!s:.40}' {_NEEDS_TODAY}")
        else:
            return None
        self._written.setdefault(time, f"{date or value}")
        return time

    def written(self, time: float) -> str:
        """Returns a time for a message, with the date or the tenor that it was read from."""
        return (
            f"{self._written[time]} ({time:.6g} years)" if time in self._written else f"{time:.13g}"
        )
