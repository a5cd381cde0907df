"""Saving a new site, and refreshing one from new files without losing what was done to it since.

origin.json, beside the site, holds the command's arguments and the text of each file as that command last made it.
Whatever differs from that text is the engineer's or `calibrate`'s, and is kept.
"""

import csv
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, Literal

from greenband.commissioning.merging import Merge, Table, is_street, laid_along, paired
from greenband.files.documents import parse_json, parse_toml, validate
from greenband.files.errors import InputError
from greenband.files.problems import problem_text, read_problem
from greenband.files.text import SavedText, decode, read_bytes, read_text, write_bytes, write_text
from greenband.files.toml_text import KeyPath, TomlEditor, newline_of
from greenband.files.words import listed
from greenband.site.editing import history_folder, link_along_streets
from greenband.site.load import overrides_text, parse_site, read_site
from greenband.site.model import Site
from greenband.site.overrides import parse_overrides
from greenband.site.units import in_feet
from greenband.timing.fields import Model
from greenband.timing.links import route_approaches
from greenband.timing.problem import Problem, Route
from greenband.timing.rings import phases_of

SITE, OVERRIDES, DETECTORS, ORIGIN = "site.toml", "overrides.toml", "detectors.csv", "origin.json"
_MOST_ORIGIN_BYTES = 300_000_000
_TRAFFIC_KEYS = ("volumes_vph", "speeds_kmh", "speeds_mph", "pedestrian_calls_ph")
# A period's name is the engineer's, and only the engineer knows its pattern: `combine` merely numbers its files.
_KEPT = {"combine": {("period", "id"), ("period", "pattern")}}


class Origin(Model):
    format: Literal[1] = 1
    command: str
    arguments: dict[str, Any] = {}  # noqa: RUF012
    files: dict[str, str]  # the text of each, by its path in the site's folder

    @property
    def text(self) -> str:
        return self.model_dump_json(indent=1) + "\n"


def read_origin(folder: Path, command: str) -> Origin | None:
    """None for a site that was written by hand, or by an earlier release."""
    if not (folder / SITE).is_file():
        raise InputError(folder, f"has no {SITE} to refresh. To make one, leave out --refresh")
    if not (path := folder / ORIGIN).exists():
        return None
    origin = validate(Origin, parse_json(read_text(path, _MOST_ORIGIN_BYTES), path), path)
    if origin.command != command:
        raise InputError(folder, f"was made by `greenband {origin.command}`, so give --refresh to that command")
    return origin


def save_site(folder: Path, origin: Origin, force: bool) -> None:
    for name, text in origin.files.items():
        if not force and (path := folder / name).exists() and path.read_bytes() != text.encode():
            raise already_there(path)
    for name, text in {**origin.files, ORIGIN: origin.text}.items():
        make_folder((folder / name).parent)
        write_text(folder / name, text)


def already_there(path: Path) -> InputError:
    advice = "give --refresh to keep them, --force to replace the file, or another folder"
    return InputError(path, f"already exists, and may hold your edits; {advice}")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(folder, f"cannot be made: {error.strerror}") from None


def refresh_site(folder: Path, new: Origin) -> list[str]:
    """Returns what to tell the engineer. Raises InputError, and changes nothing, if the result would not be valid."""
    refresh = _Refresh(folder, read_origin(folder, new.command), new)
    try:
        refresh.merge()
    except InputError as error:
        raise InputError(folder, "was not refreshed, since it would not be valid:", *str(error).splitlines()) from None
    copies = _replace(folder, refresh.files | {ORIGIN: new.text.encode()})
    notes = dict.fromkeys(refresh.notes)
    if copies is None:
        return [*notes, f"{folder / SITE} is up to date."]
    return [
        *notes,
        f"Refreshed {folder / SITE}. The files as they were are in {copies}.",
        "Give `greenband check`, and then `greenband reload`.",
    ]


class _Refresh:
    def __init__(self, folder: Path, old: Origin | None, new: Origin) -> None:
        self._folder, self._path = folder, folder / SITE
        self._old_files, self._new_files = old.files if old else {}, new.files
        self._kept = {("", "name"), ("", "learning"), *_KEPT.get(new.command, ())}
        self._site_before = read_site(self._path)
        self._saved = SavedText.of(read_bytes(self._path), self._path)
        self._toml = TomlEditor(self._saved.text)
        self._new = parse_toml(new.files[SITE], self._path)
        self._old = parse_toml(old.files[SITE], folder / ORIGIN) if old else _assumed_origin(self._toml.data, self._new)
        self._problems: dict[Path, Problem] = {}  # as they will be saved
        self._next_file: dict[str, str] = {}  # by the name of each old problem file: that of its successor
        self._next_street: dict[str, dict[str, str]] = {}  # likewise: its streets' new ids, by their old ones
        self.files: dict[str, bytes | None] = {}  # None for one that is no longer used
        self.notes = [] if old else [f"There is no {ORIGIN}, so streets and problem files are taken as unedited."]

    def merge(self) -> None:
        self._merge_problems()
        renamed = self._merge_site()
        self._follow_renamed(renamed)
        self._drop_missing_signals()
        self._drop_missing_traffic()
        self._relink_approaches(renamed["arterial"])
        self.files[SITE] = self._saved.encode(self._toml.text)
        site = parse_site(decode(self.files[SITE] or b"", self._path), self._path, self._read_problem)
        self._follow_in_overrides(site, renamed)
        self._merge_other_files(site)
        if calibrated := [f'"{period.id}"' for period in site.periods if period.problems and period.volumes_vph]:
            self.notes.append(f"In {listed(calibrated)}, the site's own volumes_vph still win over the files' volumes.")

    def _read_problem(self, path: Path) -> Problem:
        return self._problems.get(path) or read_problem(path)

    # The problem files

    def _merge_problems(self) -> None:
        old_periods, new_periods = self._old.get("period", []), self._new.get("period", [])
        for number, place in paired(old_periods, new_periods).items():
            old_names, new_names = old_periods[number].get("problems", []), new_periods[place].get("problems", [])
            old = [_members(name, self._old_problem(name)) for name in old_names]
            new = [_members(name, json.loads(self._new_files[name])) for name in new_names]
            self._next_file |= {old_names[one]: new_names[other] for one, other in paired(old, new).items()}
        last_file = {new: old for old, new in self._next_file.items()}
        for name in _problem_files(self._new):
            problem = self._merged_problem(last_file.get(name), name)
            self._problems[self._folder / name] = problem
            self.files[name] = problem_text(problem).encode()

    def _old_problem(self, name: str) -> Any:
        path = self._folder / name
        return parse_json(self._old_files.get(name) or read_text(path), path)

    def _merged_problem(self, old_name: str | None, name: str) -> Problem:
        new = json.loads(self._new_files[name])
        if old_name is None or not (path := self._folder / old_name).exists():
            return validate(Problem, new, self._folder / name)
        old, edited = self._old_problem(old_name), parse_json(read_text(path), path)
        untouched = edited == old
        merge = Merge(old, edited, new)
        merge.apply_to(edited)
        self._next_street[old_name] = merge.renamed["arterial"]
        self.notes += [f'Street "{one}" is now "{other}".' for one, other in merge.renamed["arterial"].items()]
        if old != new:
            self.notes.append(f"Updated {name}{'' if untouched else ', and kept your edits in it'}.")
        self._note_clashes(merge)
        return validate(Problem, new if untouched else edited, f"{path}, with your edits")

    # The site

    def _merge_site(self) -> Mapping[str, dict[str, str]]:
        """Returns the new ids, by kind of table and old id."""
        self._allow_no_new_swap()
        merge = Merge(self._old, self._toml.data, self._new, self._kept)
        for path, value in merge.changes.items():
            self._toml.set(path, value)
        for path, table in merge.additions:
            self._toml.append(path, self._with_free_address(table) if path == ("signal",) else table, ())
        self._toml.remove(merge.removals)
        self._toml.remove_comments(_comments(self._old_files.get(SITE, "")) - _comments(self._new_files[SITE]))
        self.notes += merge.news
        self._note_clashes(merge)
        return merge.renamed

    def _with_free_address(self, signal: Table) -> Table:
        """A new signal from a file has the simulator's address, which must be valid among the site's real ones."""
        if "host" in signal or "device" in signal:
            return signal
        key = "port" if "port" in signal else "drop"
        taken = {each.get(key) for _, each in self._tables("signal")}
        free = {**signal, key: next(number for number in count(signal[key]) if number not in taken)}
        self.notes.append(f'Signal "{signal["id"]}" is new, and has the simulator\'s address. Give it its own.')
        return free | {"host": "127.0.0.1"} if key == "port" else free

    def _allow_no_new_swap(self) -> None:
        """A swap can make a yellow trap, so only the engineer may add one to a signal that is in service."""
        allowed = {signal["id"]: signal.get("swappable", []) for signal in self._old.get("signal", ())}
        for signal in (each for each in self._new["signal"] if each["id"] in allowed):
            pairs, old_pairs = signal.get("swappable", []), allowed[signal["id"]]
            if more := [pair for pair in pairs if pair not in old_pairs]:
                signal["swappable"] = [pair for pair in pairs if pair in old_pairs]
                self.notes.append(
                    f'Signal "{signal["id"]}" could now swap {listed(more)} too. Check that at the cabinet, '
                    "and then add it to its swappable."
                )

    def _note_clashes(self, merge: Merge) -> None:
        if merge.clashes:
            self.notes.append(f"Kept your value, though the new file has another: {listed(merge.clashes)}.")

    def _follow_renamed(self, renamed: Mapping[str, dict[str, str]]) -> None:
        """Periods that were written by hand name the same files and streets."""
        for period in self._site_before.periods:
            place = ("period", self._place_of_period(renamed["period"].get(period.id, period.id)))
            if place[1] < 0:
                continue
            streets = renamed["arterial"] | {
                old: new for name in period.problems for old, new in self._next_street.get(name, {}).items()
            }
            for change, _ in self._tables(*place, "street"):
                self._rename((*place, "street", change, "arterial"), streets)
            for file, _ in self._tables(*place, "problems"):
                self._rename((*place, "problems", file), self._next_file)
            self._rename((*place, "volumes_from"), self._next_file)

    def _place_of_period(self, period_id: str) -> int:
        return next((number for number, each in self._tables("period") if each["id"] == period_id), -1)

    def _rename(self, path: KeyPath, new_names: Mapping[str, str]) -> None:
        if (name := self._toml.get(path)) in new_names:
            self._toml.set(path, new_names[name])

    def _tables(self, *path: str | int) -> list[tuple[int, Any]]:
        return list(enumerate(self._toml.get(path) or ()))

    def _drop_missing_signals(self) -> None:
        """From the approaches, groups and patterns that were added since the site was made."""
        gone = self._site_before.signals.keys() - {signal["id"] for _, signal in self._tables("signal")}
        paths: list[KeyPath] = []
        for holder in ((), *(("period", number) for number, _ in self._tables("period"))):
            paths += [(*holder, "patterns", key) for key in gone & set(self._toml.get((*holder, "patterns")) or ())]
            for number, group in self._tables(*holder, "group"):
                if members := [key for key in group["signals"] if key not in gone]:
                    self._toml.set((*holder, "group", number, "signals"), members)
                else:
                    paths.append((*holder, "group", number))
            for key in ("approach", "added_approach"):
                approaches = self._tables(*holder, key)
                lost = {each["id"] for _, each in approaches if each["signal"] in gone}
                paths += [(*holder, key, number) for number, each in approaches if each["id"] in lost]
                paths += self._links_to(lost, (*holder, key), but=lost)
        self._toml.remove(paths)

    def _links_to(self, approach_ids: Collection[str], path: KeyPath, but: Collection[str] = ()) -> Iterator[KeyPath]:
        for number, approach in self._tables(*path):
            for place, turn in enumerate(approach["turns"]):
                if turn.get("to") in approach_ids and approach["id"] not in but:
                    yield *path, number, "turns", place, "to"

    def _drop_missing_traffic(self) -> None:
        """A period's volumes, speeds and calls for approaches, turns and phases that are no longer there."""
        bare = TomlEditor(self._toml.text)
        bare.remove([("period", n, key) for n, each in self._tables("period") for key in _TRAFFIC_KEYS if key in each])
        site = self._parsed(bare)
        paths: list[KeyPath] = []
        phases = {key: set(map(str, phases_of(signal.rings))) for key, signal in site.signals.items()}
        for (number, table), period in zip(self._tables("period"), site.periods, strict=True):
            turns = {each.id: {turn.id for turn in each.turns} for each in site.approaches_in(period)}
            for key in _TRAFFIC_KEYS:
                known = phases if key == "pedestrian_calls_ph" else turns
                for name, values in table.get(key, {}).items():
                    if name not in known:
                        paths.append(("period", number, key, name))
                    elif isinstance(values, dict):
                        paths += [("period", number, key, name, part) for part in values.keys() - known[name]]
        if dropped := sorted({f'"{" ".join(map(str, path[3:]))}"' for path in paths}):
            self.notes.append(f"Removed the traffic of what is no longer there: {listed(dropped)}.")
        self._toml.remove(paths)

    def _parsed(self, toml: TomlEditor) -> Site:
        return parse_site(toml.text.replace("\r\n", "\n").replace("\r", "\n"), self._path, self._read_problem)

    def _relink_approaches(self, new_ids: Mapping[str, str]) -> None:
        """Approaches that `calibrate` drafted follow their street, where a link has changed."""
        before, site = self._site_before, self._parsed(self._toml)
        if "approach" in self._new or not site.approaches:
            return
        routes = {route.key: route for arterial in site.arterials for route in arterial.routes()}
        along = route_approaches(before.arterials, before.approaches)
        places, refed = {each.id: number for number, each in enumerate(site.approaches)}, set()
        for old in (route for arterial in before.arterials for route in arterial.routes()):
            if not (new := routes.get((new_ids.get(old.arterial, old.arterial), old.heading))):
                continue
            for approach, stop in zip(along[old.key], _stop_lines(old.signals), strict=True):
                if not (approach and approach.id in places and stop in _stop_lines(new.signals)):
                    continue
                (was, *old_link), (behind, *link) = _link_to(old, stop), _link_to(new, stop)
                refed |= {approach.id} if behind != was else set()
                for key, old_value, value in zip(("distance_m", "speed_kmh"), old_link, link, strict=True):
                    if value and (value != old_value or behind != was):
                        self._set_metric(("approach", places[approach.id]), key, value)
        speeds = [("period", n, key) for n, _ in self._tables("period") for key in ("speeds_kmh", "speeds_mph")]
        stale = [(*path, key) for path in speeds for key in refed & set(self._toml.get(path) or ())]
        self._toml.remove([*self._links_to(refed, ("approach",)), *stale])
        link_along_streets(self._toml, site.arterials, self._parsed(self._toml).approaches, refed)

    def _set_metric(self, table: KeyPath, key: str, value: float) -> None:
        """In feet or mph, if the table has it so."""
        self._toml.set(table, {key: value} if key in self._toml.get(table) else in_feet({key: value}))

    # The other files

    def _follow_in_overrides(self, site: Site, renamed: Mapping[str, dict[str, str]]) -> None:
        path = self._folder / OVERRIDES
        if not (text := overrides_text(path)):
            return
        parse_toml(text, path)
        saved, periods = SavedText.of(read_bytes(path), path), (None, *site.periods)
        known = {
            "arterial": {key for period in periods for key in site.arterials_in(period)},
            "group": {group.id for period in periods for group in site.groups_in(period)},
            "period": {period.id for period in site.periods},
        }
        new_ids = {kind: dict(renamed[kind]) for kind in known}
        new_ids["arterial"] |= {old: new for each in self._next_street.values() for old, new in each.items()}
        new_ids["group"] |= {Path(old).stem: Path(new).stem for old, new in self._next_file.items()}
        toml = TomlEditor(saved.text)
        for number, entry in enumerate(toml.get(("override",)) or ()):
            for kind in known:
                if entry.get(kind) in new_ids[kind].keys() - known[kind]:
                    toml.set(("override", number, kind), new_ids[kind][entry[kind]])
        self.files[OVERRIDES] = data = saved.encode(toml.text)
        parse_overrides(decode(data, path), path, site)

    def _merge_other_files(self, site: Site) -> None:
        in_use = {name for period in site.periods for name in (*period.problems, period.volumes_from)}
        ours = (name for name in _problem_files(self._old) if name in self._old_files)
        self.files |= dict.fromkeys(name for name in ours if name not in {*in_use, *self.files})
        for name, text in self._new_files.items():
            old_text, path = self._old_files.get(name), self._folder / name
            if name in (*self.files, OVERRIDES) or (text == old_text and path.exists()):
                continue
            if not path.exists() or read_text(path) == old_text or (name != DETECTORS and not self._old_files):
                self.files[name] = text.encode()
            elif name == DETECTORS and (table := _with_new_detectors(path, old_text or "", text)):
                self.files[name] = table
            else:
                beside = str(Path(name).with_stem(f"{path.stem}-new"))
                self.files[beside] = text.encode()
                self.notes.append(f"Kept your {name}. The new one is {beside}.")


def _assumed_origin(edited: Table, new: Table) -> dict[str, Any]:
    """What a site with no origin is taken to have been: its own streets and groups, and otherwise the new site."""
    origin = dict(new)
    for key in ("signal", "arterial", "group", "period"):
        ours, theirs = edited.get(key, []), new.get(key, [])
        origin[key] = []
        for place, number in paired(theirs, ours).items():
            table, own = theirs[place], ours[number]
            if is_street(table):
                table = laid_along(table, own)
            elif key == "period":
                table = _assumed_origin(own, table)
            origin[key].append({**table, **{k: own[k] for k in ("signals", "problems") if k in own and k in table}})
    return origin


def _problem_files(site: Table) -> list[str]:
    return list(dict.fromkeys(name for period in site.get("period", ()) for name in period.get("problems", ())))


def _members(name: str, problem: Table) -> Table:
    """A problem as a group, by which it is known again under another name."""
    return {"id": name, "signals": [signal["id"] for signal in problem["signals"]]}


def _comments(text: str) -> set[str]:
    return {line.strip() for line in text.splitlines() if line.startswith("#")}


def _stop_lines(signals: Sequence[str]) -> list[tuple[str, int]]:
    return [(signal, signals[:number].count(signal)) for number, signal in enumerate(signals)]


def _link_to(route: Route, stop: tuple[str, int]) -> tuple[str | None, float, float]:
    """The signal behind a stop line, and the link's length and speed. The first stop line has no link."""
    link = _stop_lines(route.signals).index(stop) - 1
    way = route.direction
    return (route.signals[link], way.distances_m[link], way.speeds_kmh[link]) if link >= 0 else (None, 0, 0)


def _with_new_detectors(path: Path, old_text: str, new_text: str) -> bytes | None:
    """The engineer's table with rows for the channels that are new. None if its columns are no longer the draft's."""
    saved = SavedText.of(read_bytes(path), path)
    (heading, *rows), lines = new_text.splitlines(), saved.text.splitlines()
    if lines[:1] != [heading]:
        return None
    listed_before = {tuple(row[:2]) for row in csv.reader([*old_text.splitlines(), *lines])}
    lines += [row for row in rows if tuple(next(csv.reader([row]))[:2]) not in listed_before]
    return saved.encode("".join(line + newline_of(saved.text) for line in lines))


def _replace(folder: Path, files: Mapping[str, bytes | None]) -> Path | None:
    """Copy the files that change to a new folder, which is returned, and then change all of them or none."""
    before = {name: (folder / name).read_bytes() if (folder / name).exists() else None for name in files}
    changed = [name for name in files if files[name] != before[name]]
    site_path = folder / SITE
    copies = next(each for n in count(1) if not (each := history_folder(site_path) / f"refresh-{n:03}").exists())

    def put(path: Path, data: bytes | None) -> None:
        if data is None:
            path.unlink(missing_ok=True)
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_bytes(path.resolve(), data, like=path if path.exists() else site_path)

    try:
        for name in changed:
            put(copies / name, before[name])
        for name in changed:
            put(folder / name, files[name])
    except OSError as error:
        for name in changed:
            with suppress(OSError):
                put(folder / name, before[name])
        raise InputError(folder, f"was not refreshed: {error.filename}: {error.strerror}") from None
    return copies if set(changed) - {ORIGIN} else None
