"""Count sheets: Synchro's volume table and vendors' wide sheets, as CSV or .xlsx.

Both have one shape: titles, a header that ends in a row of turns, and a row for each interval. A tab may hold several
such tables. Those of one intersection are joined, whichever tabs and files they are in.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from greenband.counts.headings import Header, is_turn_row, read_header
from greenband.counts.intersections import Intersection, Table, crossings, join
from greenband.counts.tables import TableReader, has_times
from greenband.counts.tabs import OLD_WORKBOOK, Tab, first_bytes, is_workbook, read_tabs, text_tab
from greenband.counts.times import Dates
from greenband.counts.titles import Titles
from greenband.files.errors import InputError
from greenband.files.streets import street_key

MAX_INTERSECTIONS = 2000
MAX_HEADERS = 5000
_MOST_TITLE_ROWS = 200
_BYTES_TO_TELL = 16_384
_TABLES_BACK = 8  # a summary follows closely on what it sums up
_CONTROL_BYTE = re.compile(rb"[\x01-\x08\x0e-\x19]")
_SYNCHRO_MODEL = re.compile(r"\W*\[(network|nodes|links|lanes)\]", re.IGNORECASE)


def is_count_sheet(path: Path) -> bool:
    """Tell a sheet from an event log by its start. Any workbook is taken for a sheet, since no log is one."""
    start = first_bytes(path, _BYTES_TO_TELL)
    if is_workbook(path) or (start.startswith(OLD_WORKBOOK) and path.suffix.lower().startswith(".xls")):
        return True
    if len(_CONTROL_BYTE.findall(start)) > len(start) / 20:  # a binary log may hold an L and a T by chance
        return False
    text = re.sub(rb"[\x00\x80-\xff]", b"", start).decode().replace("\r", "\n")  # headings are ASCII in any encoding
    try:
        return bool(_SYNCHRO_MODEL.match(text)) or any(map(is_turn_row, text_tab(path, text).rows))
    except InputError:
        return any(is_turn_row(re.split("[,;\t|]", line)) for line in text.split("\n"))


def read_count_sheets(paths: Iterable[Path], day_first: bool = False) -> list[Intersection]:
    """The intersections, in the order in which they are met. Raises InputError."""
    groups: list[list[Table]] = []
    groups_by_key: dict[tuple[str, object], list[list[Table]]] = {}
    for path in dict.fromkeys(paths):
        for table in _read_file(path, day_first):
            keys = _identity(table)
            candidates = (group for key in keys.items() for group in groups_by_key.get(key, ()))
            group = next((group for group in candidates if _agree(keys, _identity(group[0]))), None)
            if group is None:
                groups.append(group := [])
                for key in keys.items():
                    groups_by_key.setdefault(key, []).append(group)
            group.append(table)
            if len(groups) > MAX_INTERSECTIONS:
                raise InputError(path, f"brings the intersections past the limit of {MAX_INTERSECTIONS:,}")
    return [join(group) for group in groups]


def _identity(table: Table) -> dict[str, object]:
    """A site code may be that of a whole job, so tables with the same code must not name different streets."""
    keys: dict[str, object] = {"id": table.id} if table.id else {}
    for crossing in crossings(table)[:1]:
        keys["streets"] = frozenset(street_key(name) for names in crossing for name in names)
    return keys or {"name": table.names[0]}


def _agree(keys: dict[str, object], other: dict[str, object]) -> bool:
    return all(other.get(kind, key) == key for kind, key in keys.items())


def _read_file(path: Path, day_first: bool) -> list[Table]:
    tabs = [tab for tab in read_tabs(path) if any(map(any, tab.rows))]
    dates = Dates((cell for tab in tabs for row in tab.rows for cell in row if len(cell) > 5), day_first)
    of_file = Titles().named(path.stem, dates)
    cover = replace(of_file, names=())  # what holds for a tab that does not say otherwise
    tables: list[Table] = []
    unread: list[Tab] = []
    for tab in tabs:
        of_tab = cover.named(tab.name, dates)
        own, titles = _read_tab(tab, replace(of_tab, id=None, names=()), dates)
        if not own:
            unread.append(tab)
        if not own and not tables:
            cover = replace(cover, id=cover.id or titles.id, names=cover.names or titles.names)
        cover = replace(cover, day=cover.day or titles.day)
        for table in own:
            placed = _placed(table, of_tab.names, tables[-1] if tables else None, cover)
            if not any(_sums_up(placed, earlier) for earlier in tables[-_TABLES_BACK:]):
                tables.append(placed)

    tables = [table for table in tables if table.series]
    if not tables:
        raise InputError(path, _why_no_counts(tabs))
    remarks = [tab.remark("no counts by time were found here") for tab in unread if not _is_summary(tab)]
    if dates.doubt:
        remarks.append(replace(tabs[0], name="").remark(dates.doubt))
    is_one_place = len({(table.id, table.names) for table in tables}) == 1
    return [
        replace(
            table,
            names=(*table.names, *(of_file.names if is_one_place else ())) or (path.stem,),
            remarks=(*table.remarks, *remarks),
        )
        for table in tables
    ]


def _placed(table: Table, tab_names: tuple[str, ...], previous: Table | None, cover: Titles) -> Table:
    """A table that names no place is of the place before it, or of the one on the workbook's first tab."""
    streets = {street_key(name): name for name in table.streets.values()}
    names = (*([" & ".join(streets.values())] if len(streets) == 2 else []), *table.names, *tab_names)
    if table.id or names or streets:
        return replace(table, names=names or tuple(filter(None, [" / ".join(streets.values())])))
    if previous:
        return replace(table, id=previous.id, names=previous.names, streets=previous.streets)
    return replace(table, id=cover.id, names=cover.names)


def _read_tab(tab: Tab, titles: Titles, dates: Dates) -> tuple[list[Table], Titles]:
    if _is_synchro_model(tab):
        return [], titles
    headers = list(_headers(tab))
    starts = [header.rows[0] for header in headers] + [len(tab.rows)]
    titles = titles.after(tab, range(min(starts[0], _MOST_TITLE_ROWS)), dates)
    tables: list[Table] = []
    for header, end in zip(headers, starts[1:], strict=True):
        between = [row for row in range(header.rows[0], header.rows[-1]) if row not in header.rows]
        reader = TableReader(tab, header, range(header.rows[-1] + 1, end), dates)
        own, titles = reader.read(titles.after(tab, between, dates))
        tables += own
    return tables, titles


def _sums_up(table: Table, earlier: Table) -> bool:
    """Whether a table only repeats rows of an earlier one, or sums the hours that they start, as for a peak hour."""
    if (table.id, table.names) != (earlier.id, earlier.names) or not table.series:
        return False
    firsts = {(each.movement, each.classes): each for each in earlier.series}
    for again in table.series:
        first = firsts.get((again.movement, again.classes))
        if first is None or not np.isin(again.starts, first.starts).all():
            return False
        starts, ends = np.searchsorted(first.starts, [again.starts, again.starts + 60])
        so_far = np.concatenate([[0], np.nancumsum(first.counts)])
        hourly = so_far[ends] - so_far[starts]
        if not any(np.array_equal(again.counts, each, equal_nan=True) for each in (first.counts[starts], hourly)):
            return False
    return True


def _headers(tab: Tab) -> Iterator[Header]:
    """Those of tables that have times. Others, such as a diagram of the peak hour, are passed over."""
    turn_rows = [index for index, cells in enumerate(tab.rows) if is_turn_row(cells)]
    if len(turn_rows) > MAX_HEADERS:
        raise tab.fault(turn_rows[MAX_HEADERS], None, f"the tab has more than the limit of {MAX_HEADERS:,} headers")
    first_free_row = 0
    for row, end in zip(turn_rows, [*turn_rows[1:], len(tab.rows)], strict=False):
        if has_times(tab, row, end):
            yield (header := read_header(tab, row, first_free_row))
            first_free_row = header.rows[-1] + 1


def _is_synchro_model(tab: Tab) -> bool:
    return any(_SYNCHRO_MODEL.match(cells[0]) for cells in tab.rows[:5] if cells)


def _is_summary(tab: Tab) -> bool:
    return bool(re.search("(?i)summary|cover|contents|peak|notes|diagram|bi(ke|cycle)", tab.name))


def _why_no_counts(tabs: Sequence[Tab]) -> str:
    if not tabs:
        return "is empty"
    if _is_synchro_model(tabs[0]):
        return "is a Synchro model, whose volumes have no day or time; write a volume table from Synchro, or import it"
    for tab in tabs:
        for row, cells in enumerate(tab.rows):
            if is_turn_row(cells):
                return f"{tab.place(row)}: no row under this header has both a time of day and a count of vehicles"
    return "has no row of headings such as NBL, NBT, NBR, or Left, Thru, Right"
