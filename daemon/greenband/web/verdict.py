"""Whether all is well, and if not, what needs a person: one entry for each cause."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from greenband.control.policy.controllers import ControllerState
from greenband.control.status.alarms import AlarmKind
from greenband.files.words import counted
from greenband.web.snapshot import Snapshot

# Each follows the name of one signal, or a number of them.
_AT_SIGNALS: dict[str, tuple[str, str]] = {
    AlarmKind.LOST: ("does not answer", "do not answer"),
    AlarmKind.LEFT_ALONE: ("is out of Greenband's hands", "are out of Greenband's hands"),
    AlarmKind.CONTESTED: ("was changed by someone else", "were changed by someone else"),
    AlarmKind.UNFIT: ("cannot take a plan", "cannot take a plan"),
    AlarmKind.MISPLACED: ("has its greens out of place", "have their greens out of place"),
    AlarmKind.READING: ("is slow to be read", "are slow to be read"),
    AlarmKind.BEING_EDITED: ("keeps being edited", "keep being edited"),
    AlarmKind.SPARE_OVERWRITTEN: ("had timing in a spare overwritten", "had timing in their spares overwritten"),
    AlarmKind.DETECTOR_FAILED: ("has a failed detector", "have failed detectors"),
}
_ELSEWHERE: dict[str, str] = {
    AlarmKind.CHANGE_FAILED: "A change of plan failed",
    AlarmKind.AT_LIMIT: "Signals have been moved too often",
    AlarmKind.NOT_AS_ASKED: "A plan is not as it was asked for",
    AlarmKind.SCHEDULES_DIFFER: "A period differs from the controllers' schedules",
    AlarmKind.APPROVAL_LAPSED: "An approval has lapsed",
    AlarmKind.MEASURED_WORSE: "A plan was measured to be worse",
    AlarmKind.DRIFT: "The traffic has changed",
    AlarmKind.LEARNING: "Learning the traffic needs attention",
    AlarmKind.SOLVER: "The search for a plan failed",
    AlarmKind.UNDECIDED: "Greenband cannot decide what to run",
    AlarmKind.JOURNAL_UNWRITABLE: "The journal cannot be written",
    AlarmKind.JOURNAL_DAMAGED: "The journal was damaged",
    AlarmKind.JOURNAL_EMPTIED: "The journal was emptied",
    AlarmKind.INTENT_LOST: "The record of releases and approvals was lost",
    AlarmKind.STATUS_OLD: "The status file cannot be written",
    AlarmKind.OVERRIDES_BROKEN: "The overrides file is broken",
    AlarmKind.NOT_RELOADED: "The site file was not reloaded",
    AlarmKind.WEB: "The console cannot listen where the site says",
}
_SHORT_CAUSE = re.compile(r"is ((?:in|under) [a-z ]{1,20})")  # such as "is in flash", which is its own best heading
_MOST_IN_HEADLINE = 2


class Fault(NamedTuple):
    kind: str
    group: str | None
    signal: str | None
    since: datetime | None
    text: str
    is_alarm: bool  # if not, it is still waiting out settle_s


class Trouble(NamedTuple):
    """The faults that have one cause."""

    heading: str
    faults: list[Fault]  # the oldest first
    responses: list[str]  # what Greenband has done about it, where the faults' own words do not say

    @property
    def signals(self) -> list[str]:
        return list(dict.fromkeys(each.signal for each in self.faults if each.signal))

    @property
    def is_alarm(self) -> bool:
        return any(each.is_alarm for each in self.faults)


class Verdict(NamedTuple):
    tone: Literal["well", "waiting", "trouble", "unknown"]
    headline: str
    remark: str = ""


STARTING = Verdict("unknown", "Greenband is starting", "This page will fill in by itself.")


def verdict_of(snapshot: Snapshot, troubles: Sequence[Trouble]) -> Verdict:
    if ailment := snapshot.ailment():
        return Verdict("trouble", ailment.removesuffix("."), "What is shown here may be out of date.")
    waiting = len(snapshot.waiting)
    approvals = f"{counted(waiting, 'plan')} {'waits' if waiting == 1 else 'wait'} for approval"
    if troubles:
        more = len(troubles) - _MOST_IN_HEADLINE
        headings = [each.heading for each in troubles[:_MOST_IN_HEADLINE]]
        headline = ". ".join(headings) + (f". And {counted(more, 'other problem')}" if more > 0 else "")
        return Verdict("trouble", headline, f"Also, {approvals}." if waiting else "")
    if waiting:
        return Verdict("waiting", approvals, f"Nothing is wrong. {_census(snapshot)}")
    if not all(each.heard_at or each.state == ControllerState.ON_ITS_OWN for each in snapshot.status.controllers):
        return Verdict("unknown", "Greenband is reading the controllers", "This page will fill in by itself.")
    return Verdict("well", "All is well", _census(snapshot))


def _census(snapshot: Snapshot) -> str:
    signals = snapshot.status.controllers
    if not snapshot.site.writes:
        return f"Greenband only observes, so the agency's own plans run at {counted(len(signals), 'signal')}."
    commanded = sum(bool(each.commanded) for each in signals)
    released = len({key for hold in snapshot.status.holds if hold.kind != "rollback" for key in hold.signals})
    text = f"Greenband's plans run at {commanded} of {counted(len(signals), 'signal')}."
    return text + (f" {released} {'has' if released == 1 else 'have'} been released." if released else "")


def troubles_of(snapshot: Snapshot) -> list[Trouble]:
    """Signals in flash come first, then the rest of the signals, and then the groups and the box."""
    by_cause: defaultdict[tuple[str, str], list[Fault]] = defaultdict(list)
    for fault in sorted(_faults(snapshot), key=lambda each: each.since or snapshot.status.updated_at):
        by_cause[fault.kind, _short_cause(fault)].append(fault)
    order = {kind: place for place, kind in enumerate([*_AT_SIGNALS, *_ELSEWHERE])}
    causes = sorted(by_cause, key=lambda cause: (not cause[1], order.get(cause[0], len(order)), cause[1]))
    return [_trouble(snapshot, by_cause[cause]) for cause in causes]


def _faults(snapshot: Snapshot) -> Iterator[Fault]:
    """A signal's trouble dates from when it began, and not from when its alarm was raised."""
    alarmed = set()
    for alarm in snapshot.status.alarm_details:
        signal, since = snapshot.signals.get(alarm.signal or ""), alarm.since
        if signal and signal.state == alarm.kind:
            alarmed.add(signal.id)
            since = min(since, signal.since or since)
        yield Fault(alarm.kind, alarm.group, alarm.signal, since, alarm.text, is_alarm=True)
    for signal in snapshot.status.controllers:
        if signal.in_trouble and signal.id not in alarmed:
            text = f'Signal "{signal.id}" {signal.detail}.'
            yield Fault(signal.state, signal.group, signal.id, signal.since, text, is_alarm=False)


def _short_cause(fault: Fault) -> str:
    found = _SHORT_CAUSE.fullmatch(fault.text.removeprefix(f'Signal "{fault.signal}" ').removesuffix("."))
    return found[1] if found else ""


def _trouble(snapshot: Snapshot, faults: list[Fault]) -> Trouble:
    kind, signals = faults[0].kind, list(dict.fromkeys(each.signal for each in faults if each.signal))
    if not signals:
        return Trouble(_ELSEWHERE.get(kind, kind.capitalize()), faults, [])
    one, many = _AT_SIGNALS.get(kind, ("has an alarm", "have an alarm"))
    if cause := _short_cause(faults[0]):
        one, many = f"is {cause}", f"are {cause}"
    heading = f"{len(signals)} signals {many}" if signals[1:] else f"{snapshot.name(signals[0])} {one}"
    responses = (text for key in signals for text in _responses(snapshot, key, kind, several=bool(signals[1:])))
    return Trouble(heading, faults, list(dict.fromkeys(responses)))


def _responses(snapshot: Snapshot, signal: str, kind: str, several: bool) -> Iterator[str]:
    controller, it = snapshot.controllers.get(signal), "them" if several else "it"
    if controller is None or controller.state != kind:
        return
    if not snapshot.site.writes:
        yield "Greenband only observes, and has changed nothing."
        return
    if not controller.writable:
        yield f"Greenband writes nothing to {it}."
        if controller.commanded:
            yield "Greenband's last command there ends by itself when its lease runs out."
    elif controller.commanded and controller.due_back:
        yield f"Greenband is handing {it} back to the agency's own plans."
    elif controller.state == ControllerState.CONTESTED:
        yield f"Greenband stands back, and gives {it} no new plan."
    elif not controller.commanded:
        yield f"Greenband leaves {it} on the agency's own plans."
    if controller.dropped_out:
        yield "The rest of the group carries on."
    else:
        yield "The group gets no new plan while Greenband waits to see whether this passes."
