"""The test write: command an exact copy of the running pattern, see that the lamps do not change, and hand back."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime

from greenband.commissioning.observing import CYCLES_TO_SWITCH, Observation, Progress, UnseenError, observe
from greenband.commissioning.visits import Visit
from greenband.control.field.connection import failure_text
from greenband.control.lamps.clocks import apart_s
from greenband.control.lamps.watch import late_or_early
from greenband.control.policy.controllers import Controller, ControllerRecord, coming_flash, why_no_writes
from greenband.control.policy.staging import Staging, staging_into
from greenband.control.policy.watching import selection_changes
from greenband.site.own_timing import UnfitError
from greenband_drivers.driver import DriverError
from greenband_drivers.records import STANDBY, Status
from greenband_drivers.writing import PlainWriteRefusedError

_SAME_END_S = 0.75
_LOOK_S, _GUARD_S = 1.0, 10.0
_RENEWALS_A_LEASE = 4


@dataclass
class TrialSteps:
    """How far a trial got. A step that was never reached is None."""

    began_at: datetime
    pattern: int | None = None  # that was copied
    spare: int | None = None
    written: bool | None = None  # and read back
    obeyed: bool | None = None
    same_lamps: bool | None = None
    restored: bool | None = None  # handed back, with the spare as it was


async def try_out(
    visit: Visit, before: Observation, most_cycles: int, progress: Progress, warn: Callable[[str], None]
) -> tuple[TrialSteps, list[str]]:
    """Each fault follows the controller's name. `warn` is told at once if it could not be put back."""
    trial, faults = _Trial(visit), []
    try:
        await trial.run(before, most_cycles, progress)
    except (UnfitError, UnseenError) as error:
        faults.append(f"failed the trial write: it {error}")
    except DriverError as error:
        faults.append(f"failed the trial write: it {failure_text(error)}")
    finally:
        undoing = asyncio.create_task(trial.undo(warn))
        try:
            await asyncio.shield(undoing)
        finally:
            await undoing  # even if this was interrupted
    return trial.steps, [*faults, *filter(None, [undoing.result()])]


class _Trial:
    def __init__(self, visit: Visit) -> None:
        self._visit, self._connection = visit, visit.connection
        self._record = ControllerRecord()
        self._undoing: Staging | None = None
        self._commanded: int | None = None
        self._cycle_s = 0.0
        self.steps = TrialSteps(datetime.fromtimestamp(round(visit.clock.utc_s()), visit.site.zone))

    async def run(self, before: Observation, most_cycles: int, progress: Progress) -> None:
        connection = self._connection
        await self._visit.read()
        status, staging = self._copy()
        await connection.read_selection()
        own = connection.reading().selection
        steps = self.steps
        steps.pattern, steps.spare, steps.written = status.running, staging.spare, False
        await self._stage(staging)
        steps.written, steps.obeyed = True, False
        self._commanded = spare = staging.spare
        await connection.command(spare)

        async def look() -> None:
            if not await self._await_pattern(lambda running: running == spare):
                raise UnfitError(self._why_not_running(spare))
            steps.obeyed = True
            await connection.read_selection()
            if own and (now := connection.reading().selection) and (changes := ", ".join(selection_changes(own, now))):
                raise UnfitError(f"runs pattern {spare} with other settings than pattern {status.running} ({changes})")
            after = await observe(self._visit, before.timing, most_cycles, progress)
            steps.same_lamps = False
            self._compare(before, after, spare)
            steps.same_lamps = True

        tasks = [asyncio.create_task(look()), asyncio.create_task(self._guard(spare, status.action))]
        try:
            await next(asyncio.as_completed(tasks))
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def undo(self, warn: Callable[[str], None]) -> str | None:
        """Why it could not be done, if so. A command that has replaced ours is left alone."""
        connection, undoing = self._connection, self._undoing
        try:
            await connection.read_status()
            replaced = connection.answers and connection.status and connection.status.commanded != self._commanded
            if self._commanded and not replaced:
                await connection.command(STANDBY)
            if undoing:
                if not await self._await_pattern(lambda running: running != undoing.spare):
                    raise UnfitError(f"is still running pattern {undoing.spare}")
                await self._stage(undoing)
        except (DriverError, UnfitError) as error:
            cause = failure_text(error) if isinstance(error, DriverError) else error
            warn(fault := f"was not put back as it was, because it {cause}. Any command ends with its lease")
            self.steps.restored = False
            return fault
        self.steps.restored = True if undoing else None
        return None

    def _controller(self) -> Controller:
        status = self._connection.status
        base = status.running if status else None
        return Controller(self._connection.signal.id, self._connection.reading(), self._record, base, base)

    def _copy(self) -> tuple[Status, Staging]:
        """The running pattern, in a spare that is empty or else holds only a copy of some other."""
        status, database = self._connection.status, self._connection.database
        if self._connection.error or not (status and database):
            raise UnfitError(self._connection.error or "could not be read")
        if text := why_no_writes(status, self._visit.site):
            raise UnfitError(text)
        if status.commanded != STANDBY:
            raise UnfitError("is under a command already. If that is Greenband's, give `greenband release` first")
        if flash_at := coming_flash(self._visit.site, status, database):
            raise UnfitError(f"is due to flash at {flash_at:%H:%M}, by its own schedule")
        self._cycle_s, patterns = database.timing(status.running).cycle_s or 0, database.tables.patterns
        originals = patterns.keys() - database.signal.spares
        spares = sorted(database.signal.spares_for(status.running), key=lambda spare: bool(patterns[spare].cycle_s))
        for spare in (each for each in spares if each != status.running):
            if not patterns[spare].cycle_s or any(database.same_timing(spare, each) for each in originals):
                self._undoing = staging_into(self._controller(), spare, patterns[spare], None)
                return status, staging_into(self._controller(), spare, patterns[status.running], None)
        raise UnfitError("has no spare that is free of someone's timing, which a trial does not overwrite")

    async def _stage(self, staging: Staging) -> None:
        try:
            await self._connection.stage(staging)
        except PlainWriteRefusedError as refusal:
            if not (self._connection.status and self._connection.status.in_transaction is not None):
                raise
            try:
                await self._visit.read()
                await self._connection.stage(replace(staging, in_transaction=True))
            except DriverError:
                raise refusal from None

    async def _guard(self, spare: int, action: int | None) -> None:
        """Keep the lease alive, and end the trial as soon as anyone or anything else wants the controller."""
        connection = self._connection
        assert connection.tables
        renew_s = connection.tables.backup_s / _RENEWALS_A_LEASE
        while True:
            await self._visit.clock.wait(asyncio.Event(), min(renew_s, _GUARD_S))
            await connection.read_status()
            if not (connection.answers and (status := connection.status)):
                continue
            if status.commanded != spare:
                raise UnfitError("lost the trial's command, to another system or to a restart")
            if status.action != action:
                raise UnfitError("came to a change in its own schedule. Try again")
            if connection.reading().lease_age_s >= renew_s and not why_no_writes(status, self._visit.site):
                await connection.renew(spare)

    async def _await_pattern(self, wanted: Callable[[int], bool]) -> bool:
        clock, connection = self._visit.clock, self._connection
        until_s = clock.monotonic_s() + CYCLES_TO_SWITCH * self._cycle_s
        while True:
            await connection.read_status()
            status = connection.status
            if connection.answers and status and wanted(status.running):
                return True
            if clock.monotonic_s() >= until_s or (status and status.rejects_timing and status.commanded):
                return False
            await clock.wait(asyncio.Event(), _LOOK_S)

    def _why_not_running(self, spare: int) -> str:
        if self._connection.status and self._connection.status.rejects_timing:
            return f"went free on the copy in pattern {spare}, whose timing it finds invalid"
        return (
            f"stored the command for pattern {spare}, but did not obey it. Let system commands rank above its schedule"
        )

    def _compare(self, before: Observation, after: Observation, spare: int) -> None:
        zero = self._connection.counters.zero
        if zero and zero.error_s:
            raise UnfitError(f"counts a commanded cycle from a moment {late_or_early(zero.error_s)}")
        if after.timing.rings != before.timing.rings:
            raise UnfitError(f"ran its phases in another order in pattern {spare}")
        for phase in before.late_s.keys() & after.late_s.keys():
            if abs(moved_s := apart_s(after.late_s[phase], before.late_s[phase], self._cycle_s)) > _SAME_END_S:
                raise UnfitError(
                    f"ended the green of phase {phase} {late_or_early(moved_s)} on the copy in pattern {spare}. "
                    "The spare has another offset reference or other clearance times, outside NTCIP"
                )
        old, new = before.clearances, after.clearances
        if old and new and not any(a.earliest_s <= b.latest_s and b.earliest_s <= a.latest_s for a in old for b in new):
            old_s, new_s = (min(each, key=lambda bracket: bracket.width_s).middle_s for each in (old, new))
            raise UnfitError(
                f"cleared its coordinated phases in about {new_s:.1f} s on the copy in pattern {spare}, and in "
                f"{old_s:.1f} s before. The spare has other clearance times, outside NTCIP"
            )
