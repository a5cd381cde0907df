"""What the headings of a count sheet mean: each column's direction, turn and class of vehicle."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from greenband.counts.tabs import Tab
from greenband.files.streets import COMPASS

PEDESTRIANS, BICYCLES = "pedestrians", "bicycles"
Classes = frozenset[str]
"""The classes of road user that a number includes. Empty where it is not said, which is taken for all."""

_ARRIVING_FROM = {"N": "SB", "S": "NB", "E": "WB", "W": "EB", "NE": "SW", "NW": "SE", "SE": "NW", "SW": "NE"}
LEG_OF = {direction: leg for leg, direction in _ARRIVING_FROM.items()}
_POINTS = {word: short.upper() for short, long in COMPASS.items() for word in (short, long)}
_POINT = r"(?:north|south)[ -]?(?:east|west)|north|south|east|west|[ns][ew]|[nsew]"
_BOUND = re.compile(rf"\b({_POINT})[ /-]?(?:bound|bnd|b)\b(?: approach)?", re.IGNORECASE)
_LEG = re.compile(
    rf"\bfrom (?:the )?({_POINT})\b|\b({_POINT})(?:ern)? (?:leg|arm|side|approach|appr|crosswalk)\b", re.IGNORECASE
)
_TURNS = {
    "L": "l|lt|left|lefts|(bear|slight) left",
    "T": "t|th|thr|thru|through|straight|ahead",
    "R": "r|rt|right|rights|(bear|slight) right|rtor|right on red",
    "U": "u|ut|uturns?",
    "L2": "l2|(hard|sharp) left",
    "R2": "r2|(hard|sharp) right",
    PEDESTRIANS: "(peds?|pedestrians?)( cw| ccw)?",
}
_RUN_TOGETHER = re.compile(r"([nsew]b|[ns][ew]|[nsew])(l2|r2|[ltru]|lt|th|rt|ut|left|thru|through|right|uturn|peds?)")
_CLASS = (
    r"cars?|autos?|lights?|passenger|pcs?|motorcycles?|unshifted|trucks?|heavy|heavies|hvs?|hgvs?|lgvs?|ogv\d?|psv|"
    r"mediums?|bus|buses|vans?|semis?|articulated|axles?|bank|bikes?|bicycles?|cyclists?|peds?|pedestrians?"
)
_CLASS_WORDS = rf"{_CLASS}|vehicles?|goods|single|unit|large|small|duty|on|road|crosswalk|other|school|and|\d"
_LIGHT = re.compile(r"\b(cars?|autos?|lights?|passenger|pcs?|unshifted)\b")
_MOST_ROWS_ABOVE = 4


class Column(NamedTuple):
    direction: str
    turn: str  # or PEDESTRIANS, who cross the leg on which that direction arrives
    classes: Classes
    wording: str  # columns worded differently add up, as do Right and Right on Red


@dataclass(frozen=True)
class Header:
    rows: Sequence[int]  # a title may lie between them
    turn_row: int
    columns: Mapping[int, Column]
    streets: Mapping[str, str]  # by direction
    others: Mapping[int, str]  # the headings of the other columns, in lower case


class _Direction(NamedTuple):
    """A street may be called `I-10 WB Ramp`, so a cell that holds a direction alone is believed before it."""

    certainty: int  # 0 for a bare `North`, which may be a leg or a direction; 1 beside other words; 2 alone
    direction: str
    other_words: str


class _Heading(NamedTuple):
    turn: str
    wording: str
    classes: Classes
    direction: _Direction | None


def classes_in(text: str) -> Classes:
    """The classes in a text such as `Cars & Trucks`. Empty if it says anything else."""
    text = re.sub(r"^(groups printed|(vehicle )?class|(vehicle )?type)\W+", "", text.lower())
    words = re.findall(r"[^\W_]+", text)
    if not all(re.fullmatch(_CLASS_WORDS, word) for word in words) or not re.search(rf"\b({_CLASS})\b", text):
        return Classes()
    return Classes(_class_name(part) for part in re.split(r" - | \+ |[&,/]| and ", text) if part.strip())


def includes_cars(classes: Classes) -> bool:
    return not classes or any(map(_LIGHT.search, classes))


def _class_name(text: str) -> str:
    if re.search("bike|cycl", text) and "motor" not in text:
        return BICYCLES
    return PEDESTRIANS if "ped" in text else text.strip()


def is_turn_row(cells: Sequence[str]) -> bool:
    return sum(1 for cell in cells if cell[:1].isalpha() and _heading(cell)) >= 2 and not any(map(str.isdigit, cells))


def read_header(tab: Tab, turn_row: int, first_free_row: int) -> Header:
    """The header around a row of turns. It may reach up to the first row that no earlier table has used."""
    headings, last_row = _headings(tab, turn_row)
    above = _rows_above(tab, turn_row, first_free_row, min(headings))
    labels = {row: _labels(tab, row, headings) for row in above}
    columns: dict[int, Column] = {}
    seen: dict[Column, int] = {}
    for index, heading in headings.items():
        over = {row: labels[row][index] for row in above}
        direction = _column_direction(tab, turn_row, index, heading, over)
        classes = heading.classes or next(filter(None, map(classes_in, over.values())), Classes())
        column = columns[index] = Column(direction, heading.turn, classes, heading.wording)
        if seen.setdefault(column, index) != index:
            cause = f"{direction} {heading.wording} is also in {tab.place(None, seen[column]).rpartition(', ')[2]}"
            raise tab.fault(turn_row, index, f"{cause}; give each approach its own direction, over its first column")

    streets, street_rows = _streets(tab, above, columns)
    direction_rows = [row for row in above if any(map(_direction, labels[row].values()))]
    rows = sorted({*street_rows, *direction_rows, turn_row, last_row})
    others = {
        index: " ".join(filter(None, (tab.cell(row, index) for row in rows))).lower().replace("_", " ")
        for index in range(max(len(tab.rows[row]) for row in rows))
        if index not in columns
    }
    return Header(rows, turn_row, columns, streets, others)


def _headings(tab: Tab, turn_row: int) -> tuple[dict[int, _Heading], int]:
    """By column, and the header's last row. Each turn may be divided into classes by the row below it."""
    cells = tab.rows[turn_row]
    below = tab.rows[turn_row + 1] if turn_row + 1 < len(tab.rows) else []
    divided = sum(1 for cell in below if classes_in(cell)) >= 2
    headings, over = {}, ""
    for index in range(max(len(cells), len(below))):
        own, under = tab.cell(turn_row, index), tab.cell(turn_row + 1, index) if divided else ""
        over = own or (over if under else "")
        if (heading := _heading(over)) and (own or classes_in(under)):
            headings[index] = heading._replace(classes=classes_in(under) or heading.classes)
    return headings, turn_row + divided


@lru_cache(maxsize=4096)
def _heading(cell: str) -> _Heading | None:
    """From `Left`, `NBL`, `Northbound Left Turn` or `sb_cars_l`."""
    if "%" in cell:
        return None
    text = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?i)\b([nsew])/b\b", r"\1b", cell).lower()))
    text = re.sub(r" (turns?|volume|vol|count|veh|vph)\b", "", text)
    if together := _RUN_TOGETHER.fullmatch(text):
        point, turn = together.groups()
        text = f"{point}b {turn}" if point in ("ne", "nw", "se", "sw") else f"{point} {turn}"
    direction = _direction(text)
    words = (direction.other_words if direction else text).split()
    if direction:
        direction = direction._replace(certainty=2)
    elif len(words) > 1 and words[0] in _POINTS:
        direction = _direction(words.pop(0))
    classes = [word for word in words if classes_in(word) - {PEDESTRIANS}]
    wording = " ".join(word for word in words if word not in classes)
    turn = next((turn for turn, pattern in _TURNS.items() if re.fullmatch(pattern, wording)), None)
    return _Heading(turn, wording, classes_in(" ".join(classes)), direction) if turn else None


@lru_cache(maxsize=4096)
def _direction(text: str) -> _Direction | None:
    """The direction of travel. A leg is not a direction: traffic from the north is southbound."""
    if point := _point(text):
        return _Direction(0, _ARRIVING_FROM[point], "")
    found = [*_BOUND.finditer(text), *_LEG.finditer(text)]
    if not found:
        return None
    match = max(found, key=lambda match: (len(match[0]) > 3, match.start()))
    point = _point(next(filter(None, match.groups())))
    direction = _ARRIVING_FROM[point] if match.re is _LEG else point.ljust(2, "B")
    other_words = re.sub(r"\(\s*\)", "", text[: match.start()] + text[match.end() :]).strip(" -:,")
    return _Direction(1 if other_words else 2, direction, other_words)


def _point(text: str) -> str:
    return _POINTS.get(re.sub("[ -]", "", text.lower()), "")


def _rows_above(tab: Tab, turn_row: int, first_free_row: int, first_column: int) -> list[int]:
    """Those that may label the approaches, nearest first. They end at a title that lies above the directions."""
    rows: list[int] = []
    has_directions = any(heading and heading.direction for heading in map(_heading, tab.rows[turn_row]))
    for row in range(turn_row - 1, max(first_free_row, turn_row - 3 * _MOST_ROWS_ABOVE) - 1, -1):
        cells = list(filter(None, tab.rows[row][first_column:]))
        if any(map(_direction, cells)):
            has_directions = True
        elif len(cells) < 2 or any(":" in cell for cell in cells):
            if has_directions and any(tab.rows[row]):
                break
            continue
        rows.append(row)
    return rows[:_MOST_ROWS_ABOVE]


def _labels(tab: Tab, row: int, headings: Mapping[int, _Heading]) -> dict[int, str]:
    """The label over each column. A merged cell holds its text in its first column; a typed one may be centred."""
    cells, first = tab.rows[row], min(headings)
    groups = list(_repeating_groups(headings))
    within = [[cell for cell in cells[group[0] : group[-1] + 1] if cell] for group in groups]
    alike = len({tuple(headings[index].wording for index in group) for group in groups}) == 1
    if alike and not tab.cell(row, first) and all(len(labels) == 1 for labels in within):
        return {index: labels[0] for group, labels in zip(groups, within, strict=True) for index in group}
    labels, label = {}, ""
    for index in range(max(headings) + 1):
        cell = tab.cell(row, index)
        if cell and (index >= first or _direction(cell)):
            label = cell
        labels[index] = label
    return labels


def _repeating_groups(headings: Mapping[int, _Heading]) -> Iterator[list[int]]:
    group: dict[_Heading, int] = {}
    for index, heading in headings.items():
        if heading in group:
            yield list(group.values())
            group = {}
        group[heading] = index
    yield list(group.values())


def _column_direction(tab: Tab, turn_row: int, index: int, heading: _Heading, over: Mapping[int, str]) -> str:
    found = [heading.direction] if heading.direction else []
    for row, label in over.items():
        if direction := _direction(label):
            is_leg = not direction.certainty and re.match(r"(?i)(leg|arm|from|approach)\b", tab.cell(row, 0))
            found.append(direction._replace(certainty=2) if is_leg else direction)
    certainty = max((each.certainty for each in found), default=None)
    directions = sorted({each.direction for each in found if each.certainty == certainty})
    if certainty is None:
        cause = "has no direction; write one such as Northbound over the first column of each approach"
    elif certainty == 0 and heading.turn != PEDESTRIANS:
        side = COMPASS[LEG_OF[directions[0]].lower()].title()
        cause = f'is under "{side}", which may be a leg or a direction; write "From {side}" or "{side}bound"'
    elif len(directions) > 1:
        cause = f"is headed both {' and '.join(directions)}; traffic from the north is southbound"
    else:
        return directions[0]
    raise tab.fault(turn_row, index, f'"{tab.cell(turn_row, index)}" {cause}')


def _streets(tab: Tab, above: Sequence[int], columns: Mapping[int, Column]) -> tuple[dict[str, str], list[int]]:
    """By direction, from the nearest row that names at most one street over each approach; and that row."""
    for row in above:
        named: list[tuple[str, str]] = []
        for index, column in columns.items():
            name = tab.cell(row, index)
            if (direction := _direction(name)) and (direction.direction == column.direction or not direction.certainty):
                is_only_direction_row = not any(_direction(tab.cell(other, index)) for other in above if other != row)
                name = direction.other_words if is_only_direction_row or not direction.other_words else name
            if re.search(r"[^\W\d]", name) and not classes_in(name) and name.lower() not in ("n/a", "none"):
                named.append((column.direction, name))
        if len(set(named)) == len(dict(named)) > 1:
            return dict(named), [row]
    return {}, []
