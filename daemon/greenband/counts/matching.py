"""Which signal each counted intersection is. In doubt it asks, since a count at the wrong signal is worse than none."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from shlex import quote

from greenband.counts.intersections import Intersection, crossings, join
from greenband.files.errors import InputError
from greenband.files.streets import Crossing, cross_streets, same_crossing, street_key
from greenband.files.words import listed, printable

BY_ID, BY_STREETS, BY_NAME, BY_USER = "id", "cross streets", "name", "--match"
_NEAR_SPELLING = 0.85
_MOST_UNMATCHED_APART = 5


@dataclass(frozen=True)
class Match:
    intersection: Intersection  # all that was counted at the signal, joined
    by: str


@dataclass(frozen=True)
class Matching:
    matches: Mapping[str, Match]  # by the signal's id
    questions: tuple[str, ...]  # about counts that are left out until the user says whose they are
    remarks: tuple[str, ...]  # about counts that seem to be of no signal here


@dataclass(frozen=True)
class _Verdict:
    signals: Sequence[str] = ()
    by: str | None = None  # None if the signals are only candidates
    doubt: str = ""


def match_signals(
    intersections: Sequence[Intersection], signals: Mapping[str, str | None], chosen: Sequence[str] = ()
) -> Matching:
    """`signals` gives each signal's name by its id. `chosen` has the user's `SHEET=SIGNAL`; `SHEET=` leaves one out."""
    handles = _Handles(intersections)
    choices = handles.choices(chosen, list(signals))
    known = _Signals(signals)
    found: defaultdict[str, list[Match]] = defaultdict(list)
    questions, unmatched = [], []
    for each in intersections:
        if choices.get(each) == "":
            continue
        verdict = _Verdict([choices[each]], BY_USER) if each in choices else known.judge(each)
        if verdict.by:
            found[verdict.signals[0]].append(Match(each, verdict.by))
        elif verdict.signals:
            options = " or ".join(handles.option(each, signal) for signal in verdict.signals[:4])
            questions.append(f"{_described(each)} is left out, since {verdict.doubt}. To use it, give {options}.")
        else:
            unmatched.append(each)

    matches = {}
    for signal in filter(found.__contains__, signals):
        try:
            matches[signal] = _joined(found[signal])
        except InputError:
            rivals = [match.intersection for match in found[signal]]
            questions.append(
                f"{' and '.join(map(_described, rivals))} are left out, since they match signal {signal} but differ "
                f"at the same times. Leave out the wrong one, as with {handles.option(rivals[-1], '')}."
            )
    remarks = _unmatched(unmatched, handles)
    return Matching(matches, tuple(map(printable, questions)), tuple(map(printable, remarks)))


def _joined(matches: Sequence[Match]) -> Match:
    if len(matches) == 1:
        return matches[0]
    tables = [table for match in matches for table in match.intersection.tables]
    return Match(join(tables), " and ".join(dict.fromkeys(match.by for match in matches)))


class _Signals:
    def __init__(self, names: Mapping[str, str | None]) -> None:
        self.names = {signal: name or signal for signal, name in names.items()}
        self.crossings = {signal: cross_streets(name) for signal, name in self.names.items()}
        self.id_keys = {signal: _id_key(signal) for signal in names}
        self.name_keys = {signal: street_key(name) for signal, name in self.names.items()}

    def judge(self, counted: Intersection) -> _Verdict:
        ids = [counted.id] if counted.id else counted.names  # a tab or a file may be named for the signal
        id_keys = set(map(_id_key, ids))
        by_id = [signal for signal in ids if signal in self.names]
        by_id = by_id or [signal for signal, key in self.id_keys.items() if key in id_keys]
        own = crossings(counted)
        by_streets = [
            signal for signal, theirs in self.crossings.items() if any(same_crossing(each, theirs) for each in own)
        ]
        if len(by_id) == 1 and (by_id[0] in by_streets or not by_streets):
            if by_streets or not own or not self.crossings[by_id[0]]:
                return _Verdict(by_id, BY_ID)
            return _Verdict(by_id, doubt=f"it has the id of {self._named(by_id)}, but other streets")
        if by_id and by_streets:
            doubt = f"it has the id of {self._named(by_id)}, but the streets of {self._named(by_streets)}"
            return _Verdict(list(dict.fromkeys(by_streets + by_id)), doubt=doubt)

        name_keys = set(map(street_key, counted.names))
        by_name = [signal for signal, key in self.name_keys.items() if key in name_keys]
        for signals, by in ((by_id, BY_ID), (by_streets, BY_STREETS), (by_name, BY_NAME)):
            if signals:
                return _Verdict(signals, None if signals[1:] else by, f"it fits {self._named(signals)} alike")
        near = self._spelt_nearly(own)
        return _Verdict(near, doubt=f"its streets are not quite those of {self._named(near)}")

    def _spelt_nearly(self, own: Sequence[Crossing]) -> list[str]:
        theirs = {_spelling(crossing): signal for signal, crossing in self.crossings.items() if crossing}
        near = (name for each in own for name in get_close_matches(_spelling(each), theirs, cutoff=_NEAR_SPELLING))
        return list(dict.fromkeys(theirs[name] for name in near))

    def _named(self, signals: Sequence[str]) -> str:
        names = [signal if self.names[signal] == signal else f"{signal} ({self.names[signal]})" for signal in signals]
        return f"signal{'s' if signals[1:] else ''} {listed(names)}"


def _spelling(crossing: Crossing) -> str:
    return " ".join(sorted(street_key(names[0]) for names in crossing))


def _id_key(text: str) -> str:
    return text.strip().casefold().lstrip("0") or "0"


class _Handles:
    """What the user may call each count: its id, any of its names, or its file."""

    def __init__(self, intersections: Sequence[Intersection]) -> None:
        self.intersections = intersections
        self.answering_to: defaultdict[str, list[Intersection]] = defaultdict(list)
        for each in intersections:
            for handle in set(map(str.casefold, self._all_of(each))):
                self.answering_to[handle].append(each)

    def choices(self, chosen: Sequence[str], signals: Sequence[str]) -> dict[Intersection, str]:
        choices: dict[Intersection, str] = {}
        for text in chosen:
            source = f"--match {quote(printable(text))}"
            sheet, equals, signal = (part.strip() for part in text.rpartition("="))
            if not equals or not sheet:
                raise InputError(source, "write it as SHEET=SIGNAL")
            if signal and signal not in signals:
                raise InputError(source, printable(f'no signal has the id "{signal}"; there are {listed(signals)}'))
            meant = self.answering_to[sheet.casefold()]
            if len(meant) != 1:
                handles = listed([f'"{self._own(each)}"' for each in meant or self.intersections])
                cause = f'{"more than one" if meant else "no"} count is called "{sheet}"; there are {handles}'
                raise InputError(source, printable(cause))
            if choices.setdefault(meant[0], signal) != signal:
                raise InputError(source, "that count has been given to another signal too")
        return choices

    def option(self, counted: Intersection, signal: str) -> str:
        text = f"{self._own(counted)}={signal}"
        return f"--match {quote(text)}" if set(text) & set('"$`\\!') else f'--match "{text}"'

    def _own(self, counted: Intersection) -> str:
        unshared = (name for name in self._all_of(counted) if len(self.answering_to[name.casefold()]) == 1)
        return next(unshared, counted.label)

    @staticmethod
    def _all_of(counted: Intersection) -> list[str]:
        files = [name for path in counted.sources for name in (path.name, str(path))]
        return [counted.label, *counted.names, *files, *(f"{file}:{counted.label}" for file in files)]


def _unmatched(counts: Sequence[Intersection], handles: _Handles) -> list[str]:
    """A town's whole table may have hundreds."""
    if len(counts) > _MOST_UNMATCHED_APART:
        labels, option = listed([f'"{each.label}"' for each in counts]), handles.option(counts[0], "SIGNAL")
        return [f"The counts {labels} fit no signal by id or cross streets. To use the first, give {option}."]
    return [
        f"{_described(each)} fits no signal by id or cross streets. To use it, give {handles.option(each, 'SIGNAL')}."
        for each in counts
    ]


def _described(counted: Intersection) -> str:
    return f'The count "{counted.label}" in {listed([path.name for path in counted.sources])}'
