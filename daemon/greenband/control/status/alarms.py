"""What needs someone's attention. Alarms are worked out afresh after every pass, so none outlasts its cause."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from greenband.control.journal import Journal
from greenband.control.policy.controllers import (
    ALARM_AT_ONCE,
    MOST_MOVES,
    MOVES_WITHIN_S,
    Controller,
    ControllerState,
    names,
)
from greenband.control.policy.snapshot import Snapshot
from greenband.control.policy.state import GroupRecord, GroupState, State
from greenband.control.policy.step import STRAGGLING, UNDECIDED
from greenband.control.saving import LOST_INTENT
from greenband.control.status.bands import Shown
from greenband.control.status.model import ApprovalStatus
from greenband.site.model import Site
from greenband.site.own_schedules import Difference, Outcome

_NOTICE_S = 86_400  # for which an alarm stands when it only tells of something that has happened


class AlarmKind(StrEnum):
    LOST = "lost"
    LEFT_ALONE = "left alone"
    CONTESTED = "contested"
    READING = "reading"
    UNFIT = "unfit"
    MISPLACED = "misplaced"
    BEING_EDITED = "being edited"
    SPARE_OVERWRITTEN = "spare overwritten"
    CHANGE_FAILED = "change failed"
    AT_LIMIT = "at its limit"
    NOT_AS_ASKED = "not as asked"
    SCHEDULES_DIFFER = "schedules differ"
    APPROVAL_LAPSED = "approval lapsed"
    MEASURED_WORSE = "measured worse"
    DRIFT = "drift"
    DETECTOR_FAILED = "detector failed"
    LEARNING = "learning"
    SOLVER = "solver"
    UNDECIDED = "undecided"
    JOURNAL_UNWRITABLE = "journal unwritable"
    JOURNAL_DAMAGED = "journal damaged"
    JOURNAL_EMPTIED = "journal emptied"
    INTENT_LOST = "intent lost"
    STATUS_OLD = "status old"
    OVERRIDES_BROKEN = "overrides broken"
    NOT_RELOADED = "not reloaded"
    WEB = "web"


# The sentence of each kind. Any other is its detail, after the name of its signal if it has one.
_SENTENCES = {
    AlarmKind.CHANGE_FAILED: 'Group "{group}" did not take a change. {detail}',
    AlarmKind.AT_LIMIT: 'Group "{group}" has a change waiting, because {detail} may be moved only '
    f"{MOST_MOVES} times in {MOVES_WITHIN_S // 60} minutes, hand-backs included. "
    "Look in `greenband history` for what keeps changing.",
    AlarmKind.SCHEDULES_DIFFER: 'Period "{detail}" asks for other timing than the controllers\' own schedules call. '
    "`greenband status` names each difference. Correct the period, or give it differs_on_purpose = true.",
    AlarmKind.APPROVAL_LAPSED: 'In group "{group}", the approval of {detail}. '
    "Approve a new plan. Or, once this one is off the street, `greenband resume` clears the alarm.",
    AlarmKind.MEASURED_WORSE: 'In group "{group}", {detail}.',
    AlarmKind.DRIFT: 'The traffic of group "{group}" has drifted far from the model. {detail}. Look for roadworks, '
    "or for a value that is fixed. A change that lasts will be learnt.",
    AlarmKind.DETECTOR_FAILED: 'Signal "{signal}" has a failed detector, whose counts are left out: {detail}.',
    AlarmKind.SOLVER: '{detail} Group "{group}" keeps the best timing known, and the search will be tried again.',
    AlarmKind.UNDECIDED: 'Group "{group}": {detail}',
    AlarmKind.JOURNAL_UNWRITABLE: "The journal cannot be written ({detail}), so no plan is commanded until it can.",
    AlarmKind.JOURNAL_DAMAGED: "A damaged journal was set aside; delete {detail} to clear this alarm.",
    AlarmKind.JOURNAL_EMPTIED: "The journal was found empty at {detail}, so the history and any timing saved from "
    "spares are lost. Find out what emptied it.",
    AlarmKind.INTENT_LOST: "The record of releases, rollbacks and approvals was lost, so every signal has been "
    "released. Give `greenband resume` when Greenband may command them again.",
    AlarmKind.STATUS_OLD: "The daemon cannot write its status ({detail}), so `greenband status` cannot say what the "
    "street runs. Make the state folder writable.",
    AlarmKind.OVERRIDES_BROKEN: "overrides.toml is broken, so the last good one stays in force: {detail}",
    AlarmKind.NOT_RELOADED: "The site file was not reloaded, and the old one stays in force. {detail}",
}


class Alarm(NamedTuple):
    """Its subject is a signal, a group, or with neither the box itself. The announcer adds the time."""

    kind: AlarmKind
    detail: str = ""
    group: str | None = None
    signal: str | None = None

    @property
    def text(self) -> str:
        sentence = _SENTENCES.get(self.kind, 'Signal "{signal}" {detail}.' if self.signal else "{detail}")
        return sentence.format(**self._asdict())


def box_alarms(state: State, journal: Journal, utc_s: float) -> Iterator[Alarm]:
    if journal.fault:
        yield Alarm(AlarmKind.JOURNAL_UNWRITABLE, journal.fault)
    if any(hold.by.request == LOST_INTENT for hold in state.intent.holds):
        yield Alarm(AlarmKind.INTENT_LOST)
    for path in journal.set_aside:
        yield Alarm(AlarmKind.JOURNAL_DAMAGED, str(path))
    if state.journal_lost_s and abs(utc_s - state.journal_lost_s) < _NOTICE_S:
        yield Alarm(AlarmKind.JOURNAL_EMPTIED, _moment(state.journal_lost_s, state.site))


def lapse_alarms(approvals: Iterable[ApprovalStatus]) -> Iterator[Alarm]:
    for each in (each for each in approvals if each.lapse):
        period = f' for period "{each.period}"' if each.period else ""
        yield Alarm(AlarmKind.APPROVAL_LAPSED, f"plan {each.plan}{period} has lapsed: {each.lapse}", each.group)


def schedule_alarms(differences: Iterable[Difference]) -> Iterator[Alarm]:
    """One for each period, however many signals and hours it differs at."""
    for period in dict.fromkeys(each.period for each in differences if each.outcome is Outcome.UNEXPLAINED):
        yield Alarm(AlarmKind.SCHEDULES_DIFFER, period)


def group_alarms(snapshot: Snapshot, group: GroupRecord, timings: Sequence[Shown]) -> Iterator[Alarm]:
    name, controllers, active = snapshot.name, snapshot.controllers, snapshot.active
    for controller in controllers:
        for kind, text in dict.fromkeys(_troubles(controller, snapshot)):
            yield Alarm(AlarmKind(kind), text, name, controller.id)
    if group.failure:
        yield Alarm(AlarmKind.CHANGE_FAILED, group.failure, name)
    if group.activity is UNDECIDED:
        yield Alarm(AlarmKind.UNDECIDED, UNDECIDED.reason, name)
    if group.activity.state == GroupState.AT_LIMIT:
        yield Alarm(AlarmKind.AT_LIMIT, names([each for each in controllers if each.at_limit]), name)
    if not snapshot.settings.handed_back and group.activity is not STRAGGLING:
        yield from (Alarm(AlarmKind.NOT_AS_ASKED, remark, name) for remark in snapshot.solver_input.remarks)
    if not active or snapshot.strays:  # the bands are then those of a change that is still being made
        return
    for plan in (each.plan for each in timings if each.kind == "commanded"):
        yield from (Alarm(AlarmKind.NOT_AS_ASKED, f"{unmet}.", name) for unmet in plan.unmet)


def _troubles(controller: Controller, snapshot: Snapshot) -> Iterator[tuple[str, str]]:
    """Each has the controller's state for its kind."""
    record = controller.record
    if record.lock_out:
        same = controller.fault and controller.fault.text == record.lock_out.text
        yield controller.state if same else record.lock_out.state, record.lock_out.text
    if controller.fault and controller.state.is_trouble and (controller.settled or controller.state in ALARM_AT_ONCE):
        yield controller.fault
    if record.offset_error:
        yield ControllerState.MISPLACED, record.offset_error.text
    for saved in record.saved_spares:
        if saved.spare in record.written and abs(snapshot.now.utc_s - saved.at_s) < _NOTICE_S:
            timing = f"a {saved.pattern.cycle_s} s cycle at offset {saved.pattern.offset_s} s"
            text = f"held timing in spare pattern {saved.spare} ({timing}), which Greenband overwrote at "
            text += f"{_moment(saved.at_s, snapshot.site)}. `greenband spares` shows it, and can put it back"
            yield AlarmKind.SPARE_OVERWRITTEN, text


def _moment(utc_s: float, site: Site) -> str:
    return f"{datetime.fromtimestamp(utc_s, site.zone):%H:%M on %Y-%m-%d}"
