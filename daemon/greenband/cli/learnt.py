"""What `greenband status` prints of learning."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from greenband.cli.output import print_json, print_table, say
from greenband.control.state_folder import StateFolder
from greenband.control.status.learning import DetectorsStatus, LearningStatus
from greenband.files.errors import InputError
from greenband.files.words import counted
from greenband.learning.learnt import LearntPeriod, Place, covers, fixed_values, fixes_in, read_learnt
from greenband.site.load import read_site
from greenband.site.model import Site
from greenband.site.periods import Period
from greenband.site.units import KMH_A_MPH

_UNITS = {"volume": "veh/h", "speed": "km/h", "pedestrian calls": "calls/h"}
_VERDICTS = {
    "better": "better than what ran before",
    "worse": "worse than what ran before",
    "little change": "much the same as what ran before",
    "too early to tell": "being checked, and it is too early to tell",
    "cannot tell": "neither clearly better nor clearly worse than what ran before",
}


def print_learning(found: LearningStatus) -> None:
    for period in found.periods:
        say(f"Traffic{f' of period {period.id}' if period.id else ''}: {period.summary}")
    for check in found.checks:
        of = f"{check.group}{f', period {check.period}' if check.period else ''}"
        say(f"Plan {check.plan} ({of}) is {_VERDICTS[check.verdict]}: {check.text}.")
    if remarks := len(found.notes) + sum(len(period.warnings) for period in found.periods):
        say(f"Learning has {counted(remarks, 'remark')}. --traffic shows them, and every value.")
    say("")


def print_traffic(folder: StateFolder, site_path: Path, found: LearningStatus | None, json: bool) -> None:
    """Every learnt value, and the detectors that it came from."""
    site, learnt = read_site(site_path), read_learnt(folder)
    if not (found and site.learning_in_use):
        raise InputError(site_path, "does not ask for learning; give it a [learning] table, and reload the daemon")
    periods = [(each, learnt.period(each.id if each else None)) for each in site.periods_with_traffic]
    if json:
        print_json([{"id": own.id, "values": list(_values(site, period, own))} for period, own in periods])
        return
    summaries = {each.id: each.summary for each in found.periods}
    for period, own in periods:
        say(f"{f'Period {own.id}' if own.id else 'The whole day'}: {summaries.get(own.id, '')}", "")
        if rows := [_row(each, site.web.units == "feet") for each in _values(site, period, own)]:
            print_table(("Of", "Unit", ">Site", ">Learnt", ">In use", "Day by day", "How", "From what"), rows)
        _print_list("Assumed for the drafted approaches", own.assumptions)
        _print_list("Look into these", own.warnings)
    headings = ("Signal", ">Detectors", "Counted until", "Logged until", ">Skipped", ">Overflows", "Detail")
    print_table(headings, [_detectors_row(each) for each in found.signals])
    _print_list("Notes", found.notes)


def _values(site: Site, period: Period | None, learnt: LearntPeriod) -> Iterator[dict[str, Any]]:
    from greenband.calibration.network import TurnKey
    from greenband.calibration.periods import network_of

    network, fixes = network_of(site, period), fixes_in(site, learnt.id)
    turns, speeds_kmh = network.turns(), network.speeds_kmh()
    fixed = dict(each for fix in fixes for each in fixed_values(fix, (*network.approaches, *learnt.drafted)))

    def own_value(place: Place) -> float | None:
        if place.phase:
            return network.signals[place.signal].pedestrian_calls_ph.get(place.phase)
        if place.turn:
            return turn.volume_vph if (turn := turns.get(TurnKey(place.approach or "", place.turn))) else None
        return speeds_kmh.get(place.approach or "")

    for value in (each for each in learnt.values if each.place.signal in site.signals):
        place, own = value.place, own_value(value.place)
        is_off = any(covers(fix, place) for fix in fixes if not fix.gives_values)
        yield place._asdict() | {
            "site": own,
            "learnt": value.typical,
            "in_use": fixed.get(place, own if is_off else value.typical),
            "by_day": list(value.by_day),
            "basis": value.basis,
            "reason": value.reason,
            "day": str(value.day),
        }


def _row(value: dict[str, Any], in_feet: bool) -> tuple[object, ...]:
    in_mph = in_feet and value["quantity"] == "speed"

    def shown(figure: float | None) -> str:
        return "" if figure is None else f"{figure / (KMH_A_MPH if in_mph else 1):.0f}"

    of = (
        f"{value['approach']} {value['turn'] or ''}"
        if value["approach"]
        else f"{value['signal']} phase {value['phase']}"
    )
    by_day = " ".join(map(shown, value["by_day"])) or f"as on {value['day']}"
    figures = (shown(value[key]) for key in ("site", "learnt", "in_use"))
    return of.strip(), "mph" if in_mph else _UNITS[value["quantity"]], *figures, by_day, value["basis"], value["reason"]


def _detectors_row(signal: DetectorsStatus) -> tuple[object, ...]:
    details = [f"channel {each.channel}: {each.fault} since {each.since:%Y-%m-%d %H:%M}" for each in signal.failed]
    details += [f"it {signal.why_no_counts}"] if signal.why_no_counts else []
    until = (moment and f"{moment:%Y-%m-%d %H:%M}" for moment in (signal.counted_until, signal.logged_until))
    return signal.id, len(signal.channels), *until, signal.skipped_samples, signal.overflows, "; ".join(details)


def _print_list(heading: str, sentences: Sequence[str]) -> None:
    if sentences:
        say(f"{heading}:", *(f"  - {sentence}" for sentence in sentences), "")
