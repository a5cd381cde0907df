"""Writing measured traffic into a site file, and taking it out again.

Each write leaves the file as it was before and after in a folder beside it. Nothing there is ever deleted.
"""

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

from greenband.files.documents import parse_toml
from greenband.files.errors import InputError
from greenband.files.text import SavedText, copy_owner, decode, read_bytes, read_text, write_bytes
from greenband.files.toml_text import KeyPath, TomlEditor, lines_of, newline_of
from greenband.site.load import parse_site
from greenband.site.model import Site, require_known
from greenband.site.periods import Period
from greenband.site.units import KMH_A_MPH, in_feet
from greenband.timing.approaches import Approach
from greenband.timing.links import missing_links, with_link_speeds
from greenband.timing.problem import Arterial


@dataclass(frozen=True)
class NewApproach:
    approach: Approach
    assumptions: Sequence[str] = ()  # sentences, written as comments above its table


@dataclass(frozen=True)
class Traffic:
    """The values to set. Any other stays as it is."""

    source: str  # where they came from, for a comment
    volumes_vph: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by approach and turn
    speeds_kmh: Mapping[str, float] = field(default_factory=dict)  # by approach
    pedestrian_calls_ph: Mapping[str, Mapping[int, float]] = field(default_factory=dict)  # by signal and phase


def write_traffic(
    site_path: Path, new_approaches: Sequence[NewApproach], traffic_by_period: Mapping[str | None, Traffic]
) -> Path | None:
    """Returns a copy of the file as it was, or None if it already held all this.

    The key None stands for the site's own approaches, streets and signals, which serve when no period is in force.
    Each period that is named gets those of the new approaches that it lacks.
    """
    old = read_bytes(site_path)
    saved = SavedText.of(old, site_path)
    site = parse_site(decode(old, site_path), site_path)
    editor = _SiteEditor(saved.text, site)
    try:
        for period_id, traffic in traffic_by_period.items():
            editor.write(period_id, new_approaches, traffic)
    except ValueError as error:
        raise InputError(site_path, f"was not changed: {error}") from None
    if editor.toml.text == saved.text:
        return None
    new = saved.encode(editor.toml.text)
    try:
        parse_site(decode(new, site_path), site_path)
    except InputError as error:
        raise InputError(site_path, "was not changed, since it would not be valid:", *error.faults) from None
    if parse_toml(decode(new, site_path), site_path) != editor.toml.data:
        raise InputError(site_path, "was not changed, since its layout cannot be edited safely")
    revision = _Revision.next(site_path)
    _replace(site_path, old, new, copies={revision.before: old, revision.after: new})
    return revision.before


class _SiteEditor:
    def __init__(self, text: str, site: Site) -> None:
        self.toml, self._site = TomlEditor(text), site
        self._own_approaches = list(site.approaches)
        streets = self.toml.get(("arterial",)) or ()
        self._uses_feet = site.web.units == "feet" or any("speeds_mph" in each.get("outbound", ()) for each in streets)

    def write(self, period_id: str | None, new_approaches: Sequence[NewApproach], traffic: Traffic) -> None:
        if period_id is None:
            self._add_to_site(new_approaches)
            self._set_own_volumes(traffic)
            self._set_own_speeds(traffic)
            self._set_own_calls(traffic)
            return
        ids = [period.id for period in self._site.periods]
        require_known("", period_id, ids, "period")
        place, period = ("period", ids.index(period_id)), self._site.periods[ids.index(period_id)]
        if period.approaches:
            self._add_to_period(place, period, new_approaches)
        else:
            known = {each.id for each in period.added_approaches}
            self._add_to_site([each for each in new_approaches if each.approach.id not in known])
        self._set_period(place, period, traffic)

    def _add_to_site(self, new_approaches: Sequence[NewApproach]) -> None:
        added = self._add(("approach",), self._own_approaches, new_approaches)
        self._own_approaches += added
        link_along_streets(self.toml, self._site.arterials, self._own_approaches, {each.id for each in added})

    def _add_to_period(self, place: KeyPath, period: Period, new_approaches: Sequence[NewApproach]) -> None:
        """An `approach` table would hide every approach of the period's problem files."""
        key = "approach" if self.toml.get((*place, "approach")) else "added_approach"
        grouped = {signal_id for group in self._site.groups_in(period) for signal_id in group.signals}
        wanted = [each for each in new_approaches if each.approach.signal in grouped]
        self._add((*place, key), self._site.approaches_in(period), wanted)

    def _add(self, path: KeyPath, present: Sequence[Approach], wanted: Sequence[NewApproach]) -> list[Approach]:
        """Returns those that were added. A turn loses its link to an approach that is not in this place."""
        present_ids = {each.id for each in present}
        lacking = [each for each in wanted if each.approach.id not in present_ids]
        ids = present_ids | {each.approach.id for each in lacking}
        for each in lacking:
            table = each.approach.model_dump(mode="json", exclude_defaults=True)
            for turn in table["turns"]:
                if turn.get("to") not in ids:
                    turn.pop("to", None)
            self.toml.append(path, in_feet(table) if self._uses_feet else table, each.assumptions)
        return [each.approach for each in lacking]

    def _set_period(self, place: KeyPath, period: Period, traffic: Traffic) -> None:
        speeds_key = self._speed_key(place, "speeds")
        kinds: dict[tuple[str, str], Mapping[str, Any]] = {
            ("Volumes", "volumes_vph"): {key: _rounded(each) for key, each in traffic.volumes_vph.items() if each},
            ("Speeds", speeds_key): {key: _speed(kmh, speeds_key) for key, kmh in traffic.speeds_kmh.items()},
            ("Pedestrian calls", "pedestrian_calls_ph"): {
                key: _rounded(each) for key, each in traffic.pedestrian_calls_ph.items() if each
            },
        }
        for (kind, key), values in kinds.items():
            changes = [self.toml.set((*place, key, name), value) for name, value in values.items()]
            if any(changes):
                self.toml.label((*place, key), f'{kind} of "{period.id}" last calibrated', traffic.source)

    def _set_own_volumes(self, traffic: Traffic) -> None:
        changes = []
        for place, approach in self._own_places("volumes_vph", traffic.volumes_vph):
            turn_ids = [turn.id for turn in approach.turns]
            for turn_id, volume_vph in _rounded(traffic.volumes_vph[approach.id]).items():
                require_known(f'volumes_vph "{approach.id}"', turn_id, turn_ids, "turn")
                changes.append(self.toml.set((*place, "turns", turn_ids.index(turn_id), "volume_vph"), volume_vph))
        if any(changes):
            self.toml.label(("approach",), "Volumes last calibrated", traffic.source)

    def _set_own_speeds(self, traffic: Traffic) -> None:
        changes = []
        for place, approach in self._own_places("speeds_kmh", traffic.speeds_kmh):
            key = self._speed_key(place, "speed")
            changes.append(self.toml.set((*place, key), _speed(traffic.speeds_kmh[approach.id], key)))
        streets = with_link_speeds(self._site.arterials, self._own_approaches, traffic.speeds_kmh)
        for number, (old, new) in enumerate(zip(self._site.arterials, streets, strict=True)):
            for old_route, route in zip(old.routes(), new.routes(), strict=True):
                place = ("arterial", number, route.heading)
                key = self._speed_key(place, "speeds")
                for link, speed_kmh in enumerate(route.direction.speeds_kmh):
                    if speed_kmh != old_route.direction.speeds_kmh[link]:
                        changes.append(self.toml.set((*place, key, link), _speed(speed_kmh, key)))
            if new.speed_tolerance_kmh != old.speed_tolerance_kmh:
                key = self._speed_key(("arterial", number), "speed_tolerance")
                self.toml.set(("arterial", number, key), _speed(new.speed_tolerance_kmh, key))
        if any(changes):
            self.toml.label(("approach",), "Speeds last calibrated, here and in the streets", traffic.source)

    def _set_own_calls(self, traffic: Traffic) -> None:
        changes, ids = [], list(self._site.signals)
        for signal_id, calls_ph in traffic.pedestrian_calls_ph.items():
            require_known("pedestrian_calls_ph", signal_id, ids, "signal")
            path = ("signal", ids.index(signal_id), "pedestrian_calls_ph")
            from_problems = {} if self.toml.get(path) else self._site.signals[signal_id].pedestrian_calls_ph
            changes.append(bool(calls_ph) and self.toml.set(path, _rounded({**from_problems, **calls_ph})))
        if any(changes):
            self.toml.label(("signal",), "Pedestrian calls last calibrated", traffic.source)

    def _own_places(self, key: str, by_approach: Mapping[str, object]) -> Iterator[tuple[KeyPath, Approach]]:
        numbers = {approach.id: number for number, approach in enumerate(self._own_approaches)}
        for approach_id in by_approach:
            require_known(key, approach_id, numbers, "approach")
            yield ("approach", numbers[approach_id]), self._own_approaches[numbers[approach_id]]

    def _speed_key(self, table: KeyPath, stem: str) -> str:
        """In the unit that the table has already, or else in the site's."""
        keys = (f"{stem}_kmh", f"{stem}_mph")
        return next((key for key in keys if self.toml.get((*table, key)) is not None), keys[self._uses_feet])


def link_along_streets(
    toml: TomlEditor, arterials: Sequence[Arterial], approaches: Sequence[Approach], unfed: Collection[str]
) -> None:
    """Send each street's through traffic on to those of the site's own approaches that are named as unfed."""
    links = missing_links(arterials, approaches, unfed)
    for number, approach in enumerate(approaches):
        for turn_number, turn in enumerate(approach.turns):
            if ahead := links.get((approach.id, turn.id)):
                toml.set(("approach", number, "turns", turn_number, "to"), ahead)


def _speed(speed_kmh: float, key: str) -> float:
    return round(float(speed_kmh) / (KMH_A_MPH if key.endswith("_mph") else 1), 2)


def _rounded(values: Mapping[Any, float]) -> dict[str, float]:
    return {str(key): round(float(value), 2) for key, value in values.items()}


def undo_traffic(site_path: Path) -> Path:
    """Take out the last write that is not yet undone. Returns a copy of the file as it was until now."""
    current = read_bytes(site_path)
    revision = _Revision.last(site_path)
    if current == read_bytes(revision.after):
        restored: bytes | None = read_bytes(revision.before)
    else:
        restored = _with_edits_kept(current, revision, site_path)
    advice = f"The file as it was before is {revision.before}. To go back to it, copy it over this one"
    if restored is None:
        raise InputError(site_path, f"was not changed: what was calibrated has been edited since. {advice}")
    try:
        parse_site(decode(restored, site_path), site_path)
    except InputError as error:
        raise InputError(site_path, "was not changed, since it would not be valid:", *error.faults, advice) from None
    _replace(site_path, current, restored, copies={revision.undone: current})
    return revision.undone


def _with_edits_kept(current: bytes, revision: "_Revision", site_path: Path) -> bytes | None:
    """The file without the revision. None if hand edits are in the way.

    Lines are merged as text, so that comments stay. The result counts only if its values are the right ones too.
    """
    texts = read_text(revision.before), read_text(revision.after), decode(current, site_path)
    before, after, now = (_values(parse_toml(text, site_path)) for text in texts)
    changed = {path for path in before.keys() | after.keys() if before.get(path) != after.get(path)}
    if all(now.get(path) == before.get(path) for path in changed):
        return current  # someone has put it back by hand
    saved = SavedText.of(current, site_path)
    merged = _reverted(saved.text, before=texts[0], after=texts[1])
    if merged is None:
        return None
    wanted = {path: value for path, value in now.items() if path not in changed}
    wanted |= {path: value for path, value in before.items() if path in changed}
    restored = saved.encode(merged)
    try:
        return restored if _values(parse_toml(decode(restored, site_path), site_path)) == wanted else None
    except InputError:
        return None


def _values(data: Any, path: KeyPath = ()) -> dict[KeyPath, Any]:
    """Each value by its path. A table in a list goes by its id, so that it is still itself when it has been moved."""
    parts: list[tuple[str | int, Any]]
    if isinstance(data, dict):
        parts = list(data.items())
    elif isinstance(data, list):
        parts = [(str(each.get("id", n)) if isinstance(each, dict) else n, each) for n, each in enumerate(data)]
    else:
        return {path: data}
    return {inner: value for key, part in parts for inner, value in _values(part, (*path, key)).items()}


def _reverted(text: str, before: str, after: str) -> str | None:
    """The text with each run of lines that went from `before` to `after` put back. None if one is no longer there."""
    lines = lines_of(text)
    old, new, now = ([line.rstrip("\r\n") for line in lines_of(each)] for each in (before, after, text))
    blocks = SequenceMatcher(None, new, now).get_matching_blocks()
    places = {block.a + step: block.b + step for block in blocks for step in range(block.size)}
    for change, new_start, new_end, old_start, old_end in reversed(SequenceMatcher(None, new, old).get_opcodes()):
        if change == "equal":
            continue
        found = [places[number] for number in range(new_start, new_end) if number in places]
        if not found or len(found) < new_end - new_start:
            return None
        for place in reversed(found):  # one by one, since a comment may have been added among them
            del lines[place]
        lines[found[0] : found[0]] = [line + newline_of(text) for line in old[old_start:old_end]]
    return "".join(lines)


@dataclass(frozen=True)
class _Revision:
    """One write, as the copies that it left."""

    folder: Path
    number: int

    @property
    def before(self) -> Path:
        return self.folder / f"{self.number:03}-before.toml"

    @property
    def after(self) -> Path:
        return self.folder / f"{self.number:03}-after.toml"

    @property
    def undone(self) -> Path:
        return self.folder / f"{self.number:03}-undone.toml"

    @classmethod
    def next(cls, site_path: Path) -> "_Revision":
        numbers = [each.number for each in cls._all(site_path)]
        return cls(history_folder(site_path), max(numbers, default=0) + 1)

    @classmethod
    def last(cls, site_path: Path) -> "_Revision":
        if standing := [each for each in cls._all(site_path) if each.after.exists() and not each.undone.exists()]:
            return standing[-1]
        raise InputError(site_path, f"has no calibration to undo: none is left in {history_folder(site_path)}")

    @classmethod
    def _all(cls, site_path: Path) -> list["_Revision"]:
        folder = history_folder(site_path)
        names = (re.fullmatch(r"([0-9]+)-\w+\.toml", path.name) for path in folder.glob("*.toml"))
        return [cls(folder, number) for number in sorted({int(name[1]) for name in names if name})]


def history_folder(site_path: Path) -> Path:
    """Beside the real file, so that it is the same by whichever link the file is named."""
    real = site_path.resolve() if site_path.is_symlink() else site_path
    return real.with_name(f"{real.name}.history")


def _replace(site_path: Path, old: bytes, new: bytes, copies: Mapping[Path, bytes]) -> None:
    """Save the copies, and then replace the file. If any of it fails, none of it is done."""
    real, folder = site_path.resolve(), history_folder(site_path)
    if not os.access(real, os.W_OK):
        raise InputError(site_path, "was not changed: you may not write to it. Run this as its owner")
    try:
        if not folder.is_dir():
            folder.mkdir()
            copy_owner(real, folder)
        for path, data in copies.items():
            write_bytes(path, data, like=real)
        if read_bytes(site_path) != old:
            raise InputError(site_path, "was saved by someone else meanwhile, and so was not changed. Try again")
        write_bytes(real, new, like=real)
    except (OSError, InputError) as error:
        for path in filter(Path.is_file, copies):
            path.unlink()
        if isinstance(error, InputError):
            raise
        advice = ". Run this as the owner of the site and its folder" if isinstance(error, PermissionError) else ""
        raise InputError(site_path, f"was not changed: {error.filename}: {error.strerror}{advice}") from None
