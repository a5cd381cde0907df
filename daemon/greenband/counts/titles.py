"""What the words around a table say of it: where it was counted, on what day, and what was counted."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

from greenband.counts.headings import Classes, classes_in
from greenband.counts.tabs import Tab
from greenband.counts.times import Dates, without_date
from greenband.files.streets import looks_like_crossing

ID_KEY = re.compile(r"(int|intersection|signal|site|node|location|controller) ?(id|code|no|number|#)\.?|signal|node|id")
NAME_KEY = re.compile(r"(intersection|location|site)( name)?|study name|cross streets|name of intersection")
_STREET_KEY = re.compile(r"(n[/-]?s|e[/-]?w|north[/ -]south|east[/ -]west|major|minor|main|cross|side) (street|road)")
_DATE_KEY = re.compile(
    r"((start|count|survey|study) )?(date|day)( counted| of (count|survey))?|start time|counted( on)?"
)
_OTHER_DATE = re.compile(r"print|generat|report|export|process|creat|revis|updat|\bend\b")
_INTERVAL = re.compile(r"\b(\d\d?)[ -]?min(?:ute)?s? (?:count|interval|bin)|(?:bin size|interval)\W+(\d\d?) ?min")
_ALL_CLASSES = re.compile(r"(totals?|all|combined)( (vehicles|classes|traffic|volumes?))?")
_NOT_A_PLACE = re.compile(r"\b(engineer\w*|associates|consult\w*|inc|llc|ltd|data|surveys?|weather|notes?)\b|\d:\d\d")
_COMMON_WORD = re.compile(
    r"sheet\d*|tab\d*|data|counts?|tmcs?|turning|movements?|totals?|all|combined|vehicles|volumes?|class|breakdown|"
    r"summary|raw|am|pm|md|noon|midday|peak|hour(ly)?|weekday|weekend|(mon|tues|wednes|thurs|fri|satur|sun)day|"
    r"day ?\d|\d+ ?min(ute)?s?"
)
_WORD = re.compile(r"(?i)day \d\b|\d+ min[a-z]*|[^\s_()-]+")


@dataclass(frozen=True)
class Titles:
    """What has been said so far, on the way down a tab."""

    id: str | None = None
    names: tuple[str, ...] = ()
    streets: tuple[str, ...] = ()  # from lines such as `N/S Street: Main St`
    day: date | None = None
    classes: Classes = frozenset()
    interval_minutes: int | None = None
    half: str = ""  # "a" or "p", from a title such as `PM Peak`

    def after(self, tab: Tab, rows: Sequence[int], dates: Dates) -> Self:
        """With what some lines of text add. A place that they name replaces the one before."""
        said = replace(self, id=None, names=(), streets=())
        for row in rows:
            for column, key, value in _statements(tab.rows[row]):
                try:
                    said = said._with(key, value, dates)
                except ValueError:
                    raise tab.fault(row, column, f'"{value}" is no date') from None
        if len(said.streets) > 1:
            said = replace(said, names=(" & ".join(said.streets), *said.names))
        return said if said.id or said.names else replace(said, id=self.id, names=self.names)

    def _with(self, key: str, value: str, dates: Dates) -> Self:
        text = f"{key} {value}".strip().lower()
        if ID_KEY.fullmatch(key):
            return replace(self, id=value if value.strip("0") else None)
        if NAME_KEY.fullmatch(key):
            is_number = value.isdigit()
            return replace(self, id=value) if is_number else replace(self, names=(_place(value) or value, *self.names))
        if _STREET_KEY.fullmatch(key):
            return replace(self, streets=(*self.streets, value))
        if classes_in(text) or _ALL_CLASSES.fullmatch(text):
            return replace(self, classes=classes_in(text))

        said = self
        may_be_date = _DATE_KEY.fullmatch(key) or not (_OTHER_DATE.search(text) or key or value.isdigit())
        if may_be_date and (day := dates.find(value)):
            said = replace(said, day=day)
        if interval := _INTERVAL.search(text):
            said = replace(said, interval_minutes=int(interval[1] or interval[2]) or None)
        if len(halves := set(re.findall(r"(?<!\d )\b([ap])m\b", text))) == 1:
            said = replace(said, half=halves.pop())
        if looks_like_crossing(name := _place(value)) and not _NOT_A_PLACE.search(f"{key} {name.lower()}"):
            said = replace(said, names=(*said.names, name))
        return said

    def named(self, name: str, dates: Dates) -> Self:
        """With what the name of a tab or a file says, as in `Main & Oak PM - Trucks`."""
        starts = [word.start() for word in _WORD.finditer(name)]
        start = next((start for start in starts if classes_in(name[start:].replace("_", " "))), len(name))
        try:
            day = None if name.isdigit() else dates.find(name)
        except ValueError:  # a job number, perhaps
            day = None
        halves = {word[0].lower() for word in _WORD.findall(name) if word.lower() in ("am", "pm")}
        place = _place(name[:start])
        return replace(
            self,
            names=(place,) if place else (),
            day=day or self.day,
            classes=classes_in(name[start:].replace("_", " ")) or self.classes,
            half=halves.pop() if len(halves) == 1 else self.half,
        )


def _statements(cells: Sequence[str]) -> Iterator[tuple[int, str, str]]:
    """The column, key and value of each `Key: value`, which may fill one cell or two. Plain text has no key."""
    filled = [(column, cell) for column, cell in enumerate(cells) if cell]
    while filled:
        column, cell = filled.pop(0)
        key, colon, value = (part.strip() for part in cell.partition(":"))
        key = key.lower()
        is_key = any(pattern.fullmatch(key) for pattern in (ID_KEY, NAME_KEY, _STREET_KEY, _DATE_KEY))
        is_key = is_key or key in ("bin size", "interval", "end time", "end date")
        if not is_key and (not colon or key[-1:].isdigit()):
            key, value = "", cell
        elif not value and filled and not filled[0][1].endswith(":"):
            column, value = filled.pop(0)
        if value:
            yield column, key, value


def _place(text: str) -> str:
    """Without a date, a town after a comma, or words such as `PM Counts` at either end."""
    text = without_date(text).partition(",")[0]
    words = [word for word in _WORD.finditer(text) if not _COMMON_WORD.fullmatch(word[0].lower())]
    return text[words[0].start() : words[-1].end()] if words else ""
