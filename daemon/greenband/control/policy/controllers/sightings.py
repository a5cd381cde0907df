"""Taking in what a controller was seen to do, as against what its tables say that it does."""

from collections.abc import Iterator

from greenband.control.policy.controllers.members import Reading
from greenband.control.policy.controllers.memory import Aside
from greenband.control.policy.draft import Draft
from greenband.control.policy.groups.deployment import Target
from greenband.control.policy.lamps.causes import Misplacement, late_or_early, misplacement
from greenband.control.policy.lamps.clocks import clock_error_s
from greenband.control.policy.lamps.judging import OFF_TIME_S
from greenband.control.policy.states import ControllerState
from greenband_drivers.records import LOCAL_TIME_BASE, STANDBY, Selection


def take_in(draft: Draft, reading: Reading, target: Target | None) -> None:
    """`target` is the controller's part in the plan in force."""
    assert reading.status and reading.database
    key, status = reading.database.signal.id, reading.status
    _follow_lamps(draft, key, reading)
    known = draft.controllers[key]
    runs_our_copy = status.running == status.commanded and status.commanded in (known.commands or ())
    if status.commanded == STANDBY and reading.selection and known.selections.get(status.running) != reading.selection:
        draft.controller(key, selections={**known.selections, status.running: reading.selection})
    if not (runs_our_copy and target) or known.aside:
        return
    if reading.zero and reading.zero.error_s and status.sync_command != LOCAL_TIME_BASE:
        offence = f"counts a commanded cycle from a moment {late_or_early(reading.zero.error_s)}"
        offence += ", as when another system sets its sync reference (systemSyncControl)"
        draft.controllers[key] = known.set_aside(ControllerState.CONTESTED, offence, draft.now_s)
    elif (
        reading.selection
        and (own := known.selections.get(target.base))
        and (changes := list(selection_changes(own, reading.selection)))
    ):
        how = ", ".join(changes)
        text = f"runs spare pattern {status.running} with other settings than pattern {target.base} ({how}). "
        text += "Match them at the controller, and then give `greenband resume`"
        draft.controller(key, aside=Aside(ControllerState.UNFIT, text))


def _follow_lamps(draft: Draft, key: str, reading: Reading) -> None:
    assert reading.status and reading.database
    old, sighting, database = draft.controllers[key].misplaced, reading.sighting, reading.database
    clock_s, zero_s = clock_error_s(reading.status, draft.site.zone) or 0, reading.zero.error_s if reading.zero else 0
    if old and not _still_holds(old, database.signal.offset_reference, clock_s, zero_s):
        draft.controller(key, misplaced=(old := None))
    if not (sighting and (timing := database.timing_or_none(sighting.pattern))):
        return
    if sighting.verdict.misplaced:
        new = misplacement(sighting, timing, clock_s, zero_s)
        if not (old and (old.pattern, old.cause) == (new.pattern, new.cause) and abs(old.error_s - new.error_s) <= 2):
            draft.controller(key, misplaced=new)
        return
    if database.tables.patterns[sighting.pattern].sequence == 0 and draft.controllers[key].order != sighting.seen.rings:
        draft.controller(key, order=sighting.seen.rings)
    if old:
        draft.controller(key, misplaced=None)
        if old.pattern in database.signal.spares and sighting.pattern not in database.signal.spares:
            text = (
                f"ran spare pattern {old.pattern} {late_or_early(old.error_s)}, though its own pattern runs on time. "
                "Match the spare's offset reference and other settings at the controller, and give `greenband resume`"
            )
            draft.controller(key, aside=Aside(ControllerState.UNFIT, text))


def _still_holds(old: Misplacement, reference: str, clock_s: float, zero_s: float) -> bool:
    """A cause that can be read is over as soon as it reads right."""
    mended = {"clock": abs(clock_s) <= OFF_TIME_S, "sync": not zero_s}
    return old.reference == reference and not mended.get(old.cause, False)


def selection_changes(own: Selection, now: Selection) -> Iterator[str]:
    if None not in (own.timing_plan, now.timing_plan) and own.timing_plan != now.timing_plan:
        yield f"timing plan {now.timing_plan} in place of {own.timing_plan}"
    for phase in own.clearances_s.keys() & now.clearances_s.keys():
        for name, old_s, new_s in zip(
            ("yellow", "all-red"), own.clearances_s[phase], now.clearances_s[phase], strict=True
        ):
            if old_s != new_s:
                yield f"{name} of phase {phase} {new_s:g} s in place of {old_s:g} s"
