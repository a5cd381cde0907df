"""Merging three versions of a file's tables: as Greenband last wrote them, as the engineer has them, and as they
would be written now.

A value that the engineer has left alone takes its new value. One that was edited, added or deleted stays so.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

from greenband.files.toml_text import KeyPath
from greenband.files.words import listed

Table = Mapping[str, Any]
_HEADINGS = ("outbound", "inbound")
_SPARE_KEYS = ("spare_patterns", "spares_by_pattern", "spare_sequences")
_SINGULAR = {"signals": "signal", "arterials": "arterial", "approaches": "approach", "turns": "turn"}
_LINK_LISTS = ("distances_", "speeds_")  # a street's other lists have an entry for each stop line


class Merge:
    """The edits that bring the engineer's version up to date. Their paths count the tables as that version has them."""

    def __init__(self, old: Table, edited: Table, new: Table, kept: Collection[tuple[str, str]] = ()) -> None:
        """`kept` names values that never change, by their kind of table and their key."""
        self._kept = kept
        self.changes: dict[KeyPath, Any] = {}
        self.additions: list[tuple[KeyPath, Table]] = []
        self.removals: list[KeyPath] = []
        self.renamed: defaultdict[str, dict[str, str]] = defaultdict(dict)  # by kind of table and old id
        self.clashes: list[str] = []  # values that were edited, and that have changed at their source too
        self._news: defaultdict[str, list[str]] = defaultdict(list)  # the tables of which each thing can be said
        self._table((), "", "", old, edited, new)

    @property
    def news(self) -> list[str]:
        return [f"{what}: {listed(names)}." for what, names in self._news.items()]

    def apply_to(self, data: dict[str, Any]) -> None:
        def holder(path: KeyPath) -> Any:
            found: Any = data
            for key in path[:-1]:
                found = found[key]
            return found

        for path, value in self.changes.items():
            holder(path)[path[-1]] = value
        for path, table in self.additions:
            holder(path).setdefault(path[-1], []).append(table)
        for path in sorted(self.removals, key=lambda path: [str(key).zfill(9) for key in path], reverse=True):
            del holder(path)[path[-1]]

    def _table(self, path: KeyPath, kind: str, name: str, old: Table, edited: Table, new: Table) -> None:
        if is_street(old) and is_street(edited):
            old, new = self._street(path, name, old, edited, new)
        lends_spares = "spare_patterns" in {**old, **edited}  # they were matched by hand at the cabinet, and so stay
        for key in {**old, **new}:
            versions = before, ours, now = old.get(key), edited.get(key), new.get(key)
            if now in (before, ours) or (kind, key) in self._kept or (key in _SPARE_KEYS and lends_spares):
                continue
            if all(_is_list_of_tables(each or []) for each in versions):
                self._tables((*path, key), before or [], ours or [], now or [])
            elif isinstance(ours, Mapping) and isinstance(now, Mapping):
                self._table((*path, key), key, name, before or {}, ours, now)
            elif ours == before:
                self._change((*path, key), kind, name, before, now)
            elif ours is not None:
                self.clashes.append(f"{key} of {name or 'the file'}")

    def _change(self, path: KeyPath, kind: str, name: str, before: Any, now: Any) -> None:
        if now is None:
            self.removals.append(path)
        else:
            self.changes[path] = now
        if path[-1] == "id":
            self.renamed[kind][before] = now
            self._news["Renamed"].append(f'{name} to "{now}"')
        elif name:
            self._news[f"Changed {path[-1]}"].append(name)

    def _tables(self, path: KeyPath, old: Sequence[Table], edited: Sequence[Table], new: Sequence[Table]) -> None:
        kind = _SINGULAR.get(str(path[-1]), str(path[-1]))
        in_edited, in_new = paired(old, edited), paired(old, new)
        for number, place in in_edited.items():
            name = f'{kind} "{edited[place].get("id")}"'
            if number in in_new:
                self._table((*path, place), kind, name, old[number], edited[place], new[in_new[number]])
            else:
                self.removals.append((*path, place))
                self._news["Removed"].append(name)
        added_by_hand = [table for place, table in enumerate(edited) if place not in in_edited.values()]
        arrivals = [table for place, table in enumerate(new) if place not in in_new.values()]
        already_there = paired(arrivals, added_by_hand)
        for table in (table for place, table in enumerate(arrivals) if place not in already_there):
            self.additions.append((path, table))
            self._news["Added"].append(f'{kind} "{table["id"]}"')

    def _street(self, path: KeyPath, name: str, old: Table, edited: Table, new: Table) -> tuple[Table, Table]:
        """Merge its lists stop by stop and link by link, so that a new signal shifts no edit to another place.

        Returns the old and the new street with nothing left to merge in those lists.
        """
        frame = new if edited["signals"] == old["signals"] else edited
        versions = [laid_along(each, frame) for each in (old, edited, new)]
        old, new = dict(old), dict(new)
        for heading in (each for each in _HEADINGS if all(each in version for version in versions)):
            old[heading], new[heading] = dict(old[heading]), dict(new[heading])
            before, ours, now = (each[heading] for each in versions)
            for key in (key for key, value in ours.items() if isinstance(value, list)):
                entries = list(zip(before.get(key, ours[key]), ours[key], now.get(key, ours[key]), strict=True))
                merged = [latest if own == earlier else own for earlier, own, latest in entries]
                if merged != edited[heading][key]:
                    self.changes[*path, heading, key] = merged
                if merged != ours[key]:
                    self._news[f"Changed {heading}.{key}"].append(name)
                if any(own != earlier != latest != own for earlier, own, latest in entries):
                    self.clashes.append(f"{heading}.{key} of {name}")
                if key in before and key in now:
                    del old[heading][key], new[heading][key]
        return old, new


def is_street(table: Table) -> bool:
    return "signals" in table and any(heading in table for heading in _HEADINGS)


def laid_along(street: Table, frame: Table) -> dict[str, Any]:
    """The street on the frame's signals. A stop line or a link that it lacks takes the frame's value."""
    laid = {**street, "signals": frame["signals"]}
    for heading in (each for each in _HEADINGS if each in street):
        laid[heading] = dict(street[heading])
        for key in (key for key, value in street[heading].items() if isinstance(value, list)):
            values = _by_place(frame, heading, key) | _by_place(street, heading, key)
            laid[heading][key] = [values.get(place, 0) for place in _places(frame, heading, key)]
    return laid


def _by_place(street: Table, heading: str, key: str) -> dict[Hashable, Any]:
    return dict(zip(_places(street, heading, key), street.get(heading, {}).get(key, ()), strict=False))


def _places(street: Table, heading: str, key: str) -> list[Hashable]:
    """What each entry of a list is about. A controller that runs two stop lines comes twice."""
    signals = street["signals"][:: 1 if heading == "outbound" else -1]
    stops = [(signal, signals[:number].count(signal)) for number, signal in enumerate(signals)]
    return list(pairwise(stops)) if key.startswith(_LINK_LISTS) else list(stops)


def paired(these: Sequence[Table], those: Sequence[Table]) -> dict[int, int]:
    """Which of those is each of these, by their places. Tables pair by id, and the rest by what they have in common."""
    by_id = {table.get("id"): place for place, table in enumerate(those)}
    pairs = {number: by_id[table.get("id")] for number, table in enumerate(these) if table.get("id") in by_id}
    taken = set(pairs.values())
    holders = defaultdict(list)
    for place in (place for place in range(len(those)) if place not in taken):
        for trait in set(_traits(those[place])):
            holders[trait].append(place)
    unpaired = (number for number in range(len(these)) if number not in pairs)
    shared = Counter((n, place) for n in unpaired for trait in set(_traits(these[n])) for place in holders[trait])
    for number, place in sorted(shared, key=lambda pair: (-shared[pair], pair)):
        if number not in pairs and place not in taken:
            pairs[number] = place
            taken.add(place)
    return pairs


def _traits(table: Table) -> Iterator[Hashable]:
    """Signals, approaches and turns have none: one with another id is another."""
    if is_street(table):
        yield from pairwise(table["signals"])
        yield table["signals"][0], "to", table["signals"][-1]
    else:
        yield from table.get("signals", ())
    yield from table.get("problems", ())
    for day in table.get("days", ["dates"] if "dates" in table else ()):
        yield from ((day, key, table[key]) for key in ("start", "end", "pattern") if key in table)


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, Mapping) for each in value)
