"""Reading the rows under one header: their times, their counts, and which of them are only summaries."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from math import isnan, nan

import numpy as np

from greenband.counts.headings import BICYCLES, PEDESTRIANS, Classes, Header, classes_in
from greenband.counts.intersections import Movement, Series, Table, moment
from greenband.counts.tabs import Tab
from greenband.counts.times import NOON, Clock, Dates, read_clock
from greenband.counts.titles import ID_KEY, NAME_KEY, Titles
from greenband.counts.typical import NO_DATE
from greenband.files.hours import DAY_MINUTES
from greenband.files.numbers import mark_in, parse_number
from greenband.files.words import counted

MAX_MOVEMENT_VPH = 12_000  # six full lanes that are never stopped
_NO_DATA = re.compile(r"[*x?.\u2013\u2014-]*|#?n/?a|nan|null|none", re.IGNORECASE)
_TOTAL = re.compile(r"total|\bsum\b|\bttl\b|hourly|%", re.IGNORECASE)
_SUMMARY = re.compile(
    r"total|\bsum\b|%|peak|\bpk\b|hour|\bhr\b|phf|factor|appr|lanes|volume|average|percent|vehicles", re.IGNORECASE
)
_CLASS_KEY = re.compile(r"(vehicle )?(class|classification|type)|vehicle")
_CLOCKS_GO_BACK = range(60, 180)  # the minutes of the day that may come twice
_LAST_AFTERNOON_START = 7 * 60


@dataclass
class _Row:
    index: int
    titles: Titles
    clock: Clock
    counts: tuple[float, ...]
    may_be_summary: bool  # it follows a line such as `Peak Hour Analysis`
    start: int = 0  # minutes since 1970


def _steps(rows: Sequence[_Row]) -> Counter[int]:
    """The minutes from each row to the next, but for breaks in the count."""
    return Counter(later.start - row.start for row, later in pairwise(rows) if later.start - row.start <= 60)


def has_times(tab: Tab, turn_row: int, end: int) -> bool:
    """Whether a row of turns heads counts by time."""
    headings = [cell.lower() for cell in tab.rows[turn_row]]
    rows = (cells for cells in tab.rows[turn_row + 1 : end][:300] if sum(cell[:1].isdigit() for cell in cells) > 1)
    return any(read_clock(cell, heading) for cells in rows for cell, heading in zip(cells, headings, strict=False))


class TableReader:
    """Reads the rows between one header and the next."""

    def __init__(self, tab: Tab, header: Header, body: range, dates: Dates) -> None:
        self.tab, self.header, self.body, self.dates = tab, header, body, dates
        self.remarks: list[str] = []
        self.time_column = self._find_time_column()
        self.time_heading = header.others.get(self.time_column or 0, "")
        self.date_column = self._column(re.compile(r"(?!end).*\bdate\b.*"))
        if self.date_column is None:
            self.date_column = self._column(re.compile("day"))
        self.id_column, self.name_column, self.class_column = map(self._column, (ID_KEY, NAME_KEY, _CLASS_KEY))
        self._numbers: dict[str, float] = {}

    def read(self, titles: Titles) -> tuple[list[Table], Titles]:
        """A table for each intersection and class, and what the titles say by the end of the rows."""
        rows, titles = self._rows(titles)
        self._check_ids(rows)
        self._check_other_columns(rows)
        groups: defaultdict[tuple[object, ...], list[_Row]] = defaultdict(list)
        for row in rows:
            groups[row.titles.id, row.titles.names, row.titles.classes].append(row)
        timed = [self._in_time_order(group) for group in groups.values()]
        steps = sum(map(_steps, timed), Counter[int]())
        tables = [self._table(group, _steps(group) or steps) for group in timed]
        remarks = tuple(dict.fromkeys(self.remarks))
        return [replace(table, remarks=remarks) for table in tables], titles

    def _column(self, heading: re.Pattern[str]) -> int | None:
        own = {index: self.tab.cell(self.header.turn_row, index).lower() for index in self.header.others}
        texts = {index: (own[index] or text).replace("_", " ") for index, text in self.header.others.items()}
        return next((index for index, text in texts.items() if heading.fullmatch(text)), None)

    def _find_time_column(self) -> int | None:
        """The first column of times. A column of dates may show midnight in each, and so has fewer different ones."""
        sample = self.body[:300]
        scores = {}
        for index, heading in self.header.others.items():
            if not _TOTAL.search(heading):
                clocks = {read_clock(self.tab.cell(row, index), heading) for row in sample} - {None}
                if clocks:
                    scores[index] = (min(len(clocks), 2), not re.search(r"\bend|^date$|^to$", heading))
        return max(scores, key=lambda index: scores[index], default=None)

    def _rows(self, titles: Titles) -> tuple[list[_Row], Titles]:
        rows: list[_Row] = []
        lines: list[int] = []  # of text, since the last row of counts
        may_be_summary = False
        unread = []
        first_column = min(self.header.columns)
        for index in self.body:
            cells = self.tab.rows[index]
            if not any(cells):
                continue
            label = " ".join(filter(None, cells[:first_column]))
            time = self.tab.cell(index, self.time_column)
            numbers = [self._number(self.tab.cell(index, column)) for column in self.header.columns]
            has_counts = any(number is not None and not isnan(number) for number in numbers)
            clock = read_clock(time, self.time_heading)
            named = {self.tab.cell(index, column) for column in (self.name_column, self.class_column)}
            if clock and not any(_TOTAL.search(cell) for cell in cells[:first_column] if cell not in named):
                titles = self._with_cells(titles.after(self.tab, lines, self.dates) if lines else titles, index)
                lines = []
                is_summary = may_be_summary or "peak" in label.lower()
                rows.append(_Row(index, titles, clock, self._counts(index, numbers), is_summary))
            elif not has_counts:
                lines.append(index)
                may_be_summary = may_be_summary or bool(_SUMMARY.search(" ".join(cells)))
            elif not (may_be_summary and time.startswith("+")) and not _SUMMARY.search(label) and not classes_in(label):
                if time[:1].isdigit():
                    raise self.tab.fault(index, self.time_column, f'"{time}" is no time of day, such as 07:15')
                unread.append(index)
        if rows and unread:
            self._remark(f"{counted(len(unread), 'row')} with numbers but no time left out, starting here", unread[0])
        return rows, titles.after(self.tab, lines, self.dates)

    def _with_cells(self, titles: Titles, index: int) -> Titles:
        """With the date, place and class that the row itself gives. An empty cell means the same as above."""
        for column in (self.date_column, self.time_column):
            text = self.tab.cell(index, column)
            try:
                day = self.dates.find(text)
                if not day and column != self.time_column and re.search(r"\d\D+\d|\d{3}", text):
                    raise ValueError(text)
            except ValueError:
                cause = (
                    f'"{text}" is no date, or has its day and month in another order than the rest; write 2025-03-24'
                )
                raise self.tab.fault(index, column, cause) from None
            if day and day != titles.day:
                titles = replace(titles, day=day)
        id_, name, kind = (self.tab.cell(index, each) for each in (self.id_column, self.name_column, self.class_column))
        if not id_ and name.isdigit():
            id_, name = name, ""
        if not id_.isdigit() and re.search("[.,]0|[eE][+]", id_) and (number := self._number(id_)) and number % 1 == 0:
            id_ = f"{number:.0f}"
        if (id_ and id_ != titles.id) or (name and (name,) != titles.names):
            titles = replace(titles, id=id_ or None, names=(name,) if name else ())
        if kind:
            is_all = re.match("(?i)all|total", kind)
            titles = replace(titles, classes=Classes() if is_all else classes_in(kind) or Classes([kind.lower()]))
        return titles

    def _number(self, text: str) -> float | None:
        """NaN for no data, and None for what is no number."""
        if text not in self._numbers:
            number = nan if _NO_DATA.fullmatch(text) else parse_number(text, mark_in(text) or self.tab.decimal_mark)
            if number is None:
                return None
            self._numbers[text] = number
        return self._numbers[text]

    def _counts(self, index: int, numbers: Sequence[float | None]) -> tuple[float, ...]:
        counts = []
        for column, number in zip(self.header.columns, numbers, strict=True):
            if number is None or number < 0:
                cause = f'"{self.tab.cell(index, column)}" is no count; leave it empty or write * if there is none'
                raise self.tab.fault(index, column, cause)
            if number % 1 > 0 and re.fullmatch(r"[1-9][.,]\d{3}", text := self.tab.cell(index, column)):
                raise self.tab.fault(index, column, f'"{text}" may be thousands or a fraction; write it with no mark')
            counts.append(number)
        return tuple(counts)

    def _check_ids(self, rows: Sequence[_Row]) -> None:
        """Among numbered intersections, a stray text or a gap would make a new one of a single row."""
        ids = Counter(row.titles.id or "" for row in rows)
        if self.id_column is None or max(ids.values(), default=0) < 2:
            return
        numbered = sum(count for id_, count in ids.items() if id_.isdigit()) > len(rows) / 2
        for row in rows:
            id_ = row.titles.id or ""
            if numbered and ids[id_] == 1 and not (id_.isascii() and id_.isdigit()):
                raise self.tab.fault(row.index, self.id_column, f'"{id_}" is no id like those of the other rows')

    def _check_other_columns(self, rows: Sequence[_Row]) -> None:
        """Point out numbers that are not read, rows that have slipped sideways, and totals that do not add up."""
        known = (self.time_column, self.date_column, self.id_column, self.name_column, self.class_column)
        others = {index: text for index, text in self.header.others.items() if index not in known}
        last = max(self.header.columns)
        for index, heading in (others | {last + 1: others.get(last + 1, "")}).items():
            filled = [row.index for row in rows if self.tab.cell(row.index, index).isdigit()]
            if not filled or index in known or _SUMMARY.search(heading):
                continue
            if index == last + 1 and not heading and not self.tab.name and len(filled) < max(2, len(rows) / 8):
                raise self.tab.fault(filled[0], index, "a number has no heading; has the row one cell too many?")
            if index > min(self.header.columns) or re.match(r"[nsew]b", heading):
                words = f'the column "{heading}" is not read' if heading else "a column with no heading is not read"
                self._remark(words, self.header.turn_row, index)

        short = [row.index for row in rows if len(self.tab.rows[row.index]) <= last]
        if short and not self.tab.name:
            self._remark(
                f"cells are lacking at the end of {counted(len(short), 'row')}, and count as missing", short[0]
            )

        totals = [index for index, text in others.items() if "total" in text and not re.search("hour|app|ped", text)]
        whole = [index for index in totals if len(totals) == 1 or re.search(r"\b(int|grand)", others[index])]
        if whole and (wrong := [row.index for row in rows if not self._adds_up(row, whole[-1])]):
            words = f"the total is not the sum of the turns in {counted(len(wrong), 'row')}; the turns are used"
            self._remark(words, wrong[0], whole[-1])

    def _adds_up(self, row: _Row, total_column: int) -> bool:
        """Some vendors' totals include pedestrians, and some do not."""
        total = self._number(self.tab.cell(row.index, total_column))
        known = [pair for pair in zip(self.header.columns.values(), row.counts, strict=True) if not isnan(pair[1])]
        vehicles = sum(count for column, count in known if column.turn != PEDESTRIANS)
        return total is None or isnan(total) or total in (vehicles, sum(count for _, count in known))

    def _in_time_order(self, rows: list[_Row]) -> list[_Row]:
        rows = self._without_hourly_totals(rows)
        self._place_in_time(rows)
        return sorted(self._each_time_once(rows), key=lambda row: row.start)

    def _table(self, rows: Sequence[_Row], steps: Counter[int]) -> Table:
        titles = rows[0].titles
        interval_minutes = self._interval_minutes(rows, steps)
        if re.search(r"\bend", self.time_heading) and not rows[0].clock.length_minutes:
            for row in rows:
                row.start -= interval_minutes
        series = list(self._series(rows, titles.classes, interval_minutes))
        return Table(titles.id, titles.names, self.header.streets, series, ())

    @staticmethod
    def _without_hourly_totals(rows: list[_Row]) -> list[_Row]:
        """A row such as 7:00-8:00 among shorter ones is their sum."""
        if all((row.clock.length_minutes or 0) >= 60 for row in rows):
            return rows
        return [row for row in rows if (row.clock.length_minutes or 0) < 60]

    def _place_in_time(self, rows: Sequence[_Row]) -> None:
        """Set each row's start. A sheet may leave out PM, and may run past midnight with no new date."""
        twelve_hours = not any(row.clock.half == "24" for row in rows)
        day: date | None = None
        days_on, last_minute, afternoon = 0, 0, False
        for row in rows:
            minute = row.clock.minute
            if row.titles.day != day:
                day, days_on, last_minute, afternoon = row.titles.day, 0, 0, False
            if row.clock.half:
                afternoon = row.clock.half == "p"
            elif twelve_hours and minute < NOON:
                if not afternoon and minute < _LAST_AFTERNOON_START:
                    afternoon = row.titles.half == "p" or minute < last_minute - 60
                    if afternoon:
                        self._remark("times with no AM or PM are taken for the afternoon from here on", row.index)
                minute += NOON * afternoon
            days_on += 0 < minute + DAY_MINUTES - last_minute <= 60
            row.start = (((day or NO_DATE) - NO_DATE).days + days_on) * DAY_MINUTES + minute
            last_minute = minute
        unmarked = not any(row.clock.half for row in rows)
        if unmarked and all(row.start % DAY_MINUTES < _LAST_AFTERNOON_START for row in rows):
            self._remark("the times are taken for the early morning; write PM if they are not", rows[0].index)

    def _each_time_once(self, rows: Sequence[_Row]) -> Iterator[_Row]:
        first: dict[int, _Row] = {}
        for row in rows:
            earlier = first.setdefault(row.start, row)
            if earlier is row:
                yield row
            elif np.array_equal(earlier.counts, row.counts, equal_nan=True):
                continue
            elif row.may_be_summary and not earlier.may_be_summary:
                self._remark("rows that repeat a time under a line about peaks or totals are left out")
            elif row.start % DAY_MINUTES in _CLOCKS_GO_BACK and row.titles.day and row.titles.day.weekday() == 6:
                self._remark(f"an hour of the night comes twice on {row.titles.day}, and the first is used")
            else:
                cause = f"{moment(row.start)} is also in row {earlier.index + 1}, with other counts"
                raise self.tab.fault(row.index, self.time_column, cause)

    def _interval_minutes(self, rows: Sequence[_Row], steps: Counter[int]) -> int:
        usual = max(sorted(steps), key=lambda step: steps[step], default=None)
        stated = rows[0].clock.length_minutes or rows[0].titles.interval_minutes
        if stated and usual and stated != usual and steps[usual] > 1 and not steps[stated]:
            cause = f"the counts are said to be of {stated} minutes, but the rows are {usual} minutes apart"
            raise self.tab.fault(rows[0].index, self.time_column, cause)
        minutes = stated or usual or 60
        if minutes > 60:
            raise self.tab.fault(rows[0].index, self.time_column, "a count of more than an hour shows no busiest hour")
        if not stated and not usual:
            self._remark('each row is taken for an hour; if it is not, add a title such as "15 Minute Counts"')
        for row, later in pairwise(rows):
            if later.start - row.start < minutes:
                cause = f"{moment(later.start)} lies within the {minutes} minutes of row {row.index + 1}"
                raise self.tab.fault(later.index, self.time_column, cause)
        return minutes

    def _series(self, rows: Sequence[_Row], table_classes: Classes, interval_minutes: int) -> Iterator[Series]:
        counts = np.array([row.counts for row in rows])
        starts, indexes = np.array([row.start for row in rows]), np.array([row.index for row in rows])
        parts: defaultdict[tuple[Movement, Classes], list[int]] = defaultdict(list)
        for place, column in enumerate(self.header.columns.values()):
            classes = column.classes or table_classes
            is_vehicles = column.turn != PEDESTRIANS
            if classes == {BICYCLES} or (is_vehicles and classes and classes <= {BICYCLES, PEDESTRIANS}):
                continue
            if not np.isnan(counts[:, place]).all():
                parts[(column.direction, column.turn), classes].append(place)
        columns = list(self.header.columns)
        for (movement, classes), places in parts.items():
            total, first_column = counts[:, places].sum(axis=1), columns[places[0]]
            for at in np.flatnonzero(total * 60 / interval_minutes > MAX_MOVEMENT_VPH)[:1]:
                cause = (
                    f"{total[at]:.0f} in {interval_minutes} minutes is past the limit of {MAX_MOVEMENT_VPH:,} an hour"
                )
                raise self.tab.fault(int(indexes[at]), first_column, cause)
            if places[1:] and movement[1] != PEDESTRIANS:
                wordings = " and ".join(f'"{self.header.columns[columns[place]].wording}"' for place in places)
                self._remark(f"the columns {wordings} are added together")
            yield Series(movement, classes, interval_minutes, starts, total, self.tab, indexes, first_column)

    def _remark(self, words: str, row: int | None = None, column: int | None = None) -> None:
        self.remarks.append(self.tab.remark(words, row, column))
