"""Carrying out a decision in the field. The journal hears of every write before the controller does."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from greenband.control.clock import Clock
from greenband.control.field.polling import FRESH_S, Field
from greenband.control.field.station import failure_text
from greenband.control.groups import GroupState
from greenband.control.journal import JournalError
from greenband.control.policy.deployment import Deployment, Record, Target
from greenband.control.policy.members import Member, left_alone, own_pattern
from greenband.control.policy.proposal import own_plans
from greenband.control.policy.situation import Situation
from greenband.control.policy.staging import Staging, staging_for
from greenband.control.policy.tables.patterns import UnfitError
from greenband.control.store.history import Line, Log
from greenband_drivers.driver import DriverError
from greenband_drivers.records import FLASH, FREE, STANDBY

_COMMAND_ROUNDS = 2
_UNWATCHED_TABLES_S = 60  # without a fingerprint, tables older than this are read again before staging

Failures = dict[str, str]  # by signal; the text follows the controller's name


class OvertakenError(Exception):
    """Something changed since the decision was made, so it must be made again. Nothing was commanded."""


class Deployer:
    """Each method returns the failures, if any. They raise JournalError or OvertakenError before commanding."""

    def __init__(self, field: Field, log: Log, clock: Clock) -> None:
        self._field, self._log, self._clock = field, log, clock

    async def stage(self, members: Sequence[Member], deployment: Deployment) -> Failures:
        return (await self._stage([member for member in members if member.ready], deployment))[1]

    async def push(
        self, group: GroupState, situation: Situation, deployment: Deployment, still_wanted: Callable[[], bool]
    ) -> Failures:
        """All or nothing; but a controller that was only to be handed back does not take the plan from the rest."""
        members = situation.members
        moving = [m for m in members if m.ready or (m.commanded and m.writable and deployment.wants(m) == STANDBY)]
        commands, failures = await self._stage(moving, deployment)
        if failures:
            return failures
        await self._require_unchanged(moving, staged=True)
        if not still_wanted():
            raise OvertakenError
        before, changed_s = group.record, group.changed_s
        self._announce(commands, group, before.followed_by(deployment))
        former: dict[str, int] = {}
        for batch in self._doubtful_first([member for member in moving if member.id in commands]):
            if former and not await self._unchanged(batch, staged=True):
                cause = "something changed meanwhile"
                break
            former |= {member.id: member.commanded for member in batch}
            refusals = await self._command({member.id: commands[member.id] for member in batch})
            if failures := {m.id: refusals[m.id] for m in batch if m.ready and m.id in refusals}:
                cause = "not every controller took the plan"
                break
        else:
            return {}
        self._log.note("decided", group.name, f"Going back, because {cause}.")
        before = before if before.current else before.followed_by(_unanswered(situation, deployment.at_s))
        self._announce(former, group, before.model_copy(update={"roll_back": group.record.roll_back}), regardless=True)
        group.changed_s = changed_s
        await self._command(former)
        return failures

    async def align(
        self, group: GroupState, members: Sequence[Member], deployment: Deployment, undoes: bool
    ) -> Failures:
        """Each controller for itself: those that fail are tried again at the next pass."""
        strays = deployment.strays(members)
        if deployment.commands:
            commands, failures = await self._stage(strays, deployment)
            await self._require_unchanged([member for member in strays if member.id in commands], staged=True)
        else:
            await asyncio.gather(*(self._field.stations[member.id].read_status(FRESH_S) for member in strays))
            readings = {member.id: self._field.stations[member.id].reading() for member in strays}
            commands = {key: STANDBY for key, r in readings.items() if r.ours and not left_alone(r, self._field.site)}
            failures = {}
        record = group.record if deployment is group.record.current else group.record.followed_by(deployment)
        record = group.record.undone_by(deployment) if undoes else record
        self._announce(commands, group, record, regardless=not deployment.commands)
        return failures | await self._command(commands)

    def _doubtful_first(self, members: Sequence[Member]) -> Iterator[list[Member]]:
        """A controller that has just failed is commanded ahead of the rest, so that if it fails again they stay put."""
        doubtful = {member.id for member in members if member.ready and self._field.conduct[member.id].strikes}
        yield [member for member in members if member.id in doubtful]
        yield [member for member in members if member.id not in doubtful]

    async def _stage(self, members: Sequence[Member], deployment: Deployment) -> tuple[dict[str, int], Failures]:
        """Fill the spares, and return the command that each member then needs."""
        commands: dict[str, int] = {}
        stagings: dict[str, Staging] = {}
        failures: Failures = {}
        for member in members:
            wanted = deployment.wants(member)
            try:
                if isinstance(wanted, Target):
                    staging = staging_for(member, wanted)
                    commands[member.id] = staging.spare
                    stagings |= {member.id: staging} if staging.changes else {}
                elif wanted != STANDBY or member.commanded:
                    commands[member.id] = wanted
            except UnfitError as error:
                failures[member.id] = str(error)
        if stagings:
            await self._require_unchanged([member for member in members if member.id in stagings], staged=False)
            failures |= await self._write(stagings)
        return {key: command for key, command in commands.items() if key not in failures}, failures

    async def _write(self, stagings: Mapping[str, Staging]) -> Failures:
        stations = self._field.stations
        lines: list[Line] = []
        for key, staging in stagings.items():
            stations[key].may_hold_transaction |= staging.row is not None
            values = {str(p): list(v) if isinstance(v, bytes) else v for p, v in staging.changes.items()}
            lines.append((key, f"Staging pattern {staging.spare} with offset {staging.pattern.offset_s} s.", values))
        self._log.ahead_of_writing(lines, self._field.claims())
        failures = await _each({key: stations[key].stage(staging) for key, staging in stagings.items()})
        done = [
            (key, f"Pattern {s.spare} reads back as staged.", None)
            for key, s in stagings.items()
            if key not in failures
        ]
        self._log.notes("verified", done, self._field.claims())
        return failures

    async def _require_unchanged(self, members: Iterable[Member], staged: bool) -> None:
        if not await self._unchanged(members, staged):
            raise OvertakenError

    async def _unchanged(self, members: Iterable[Member], staged: bool) -> bool:
        async def unchanged(member: Member) -> bool:
            station, then = self._field.stations[member.id], member.reading.status
            await station.read_status(FRESH_S)
            if not staged and station.status and station.status.fingerprint is None:
                await station.read_tables(_UNWATCHED_TABLES_S)
            reading, status = station.reading(), station.status
            if not (status and then) or reading.error or left_alone(reading, self._field.site):
                return False
            own = own_pattern(reading)
            if status.commanded != then.commanded or (
                own != member.own and (member.own == member.base or own == FLASH)
            ):
                return False
            running_spares = {status.running, then.running} & set(station.signal.spare_patterns)
            moved = status.running != then.running and bool(running_spares)
            edited = status.in_transaction or reading.stale or reading.database is not member.reading.database
            return staged or not (moved or edited)

        return all(await asyncio.gather(*map(unchanged, members)))

    def _announce(
        self, commands: Mapping[str, int], group: GroupState, record: Record, regardless: bool = False
    ) -> None:
        """Journal the commands with the record that they bring about. Going back does not wait on a broken journal."""
        for key, pattern in commands.items():
            self._field.stations[key].claims.add(pattern)
        memory: dict[str, Any] = self._field.claims() | {group.key: record.model_dump(mode="json")}
        try:
            self._log.ahead_of_writing(
                [(key, f"{_words(command)}.", None) for key, command in commands.items()], memory
            )
        except JournalError:
            if not regardless:
                raise
        if commands and record is not group.record:
            group.changed_s, group.settled = self._clock.monotonic_s(), None
        group.record = record

    async def _command(self, commands: Mapping[str, int]) -> Failures:
        stations, waiting = self._field.stations, list(commands)
        failures: Failures = {}
        for _ in range(_COMMAND_ROUNDS):
            failures = await _each({key: stations[key].command(commands[key]) for key in waiting})
            waiting = list(failures)
        taken = [key for key in commands if key not in failures]
        for key in taken:
            self._field.conduct[key].out_of_step_s = math.inf
        self._log.notes("verified", [(key, f"Its command reads back as {commands[key]}.", None) for key in taken])
        return failures


def _unanswered(situation: Situation, utc_s: float) -> Deployment:
    """The controllers' own plans, with any override still to be obeyed."""
    own = own_plans(situation, utc_s)
    return own.model_copy(update={"brief": ""}) if situation.brief.overridden else own


async def _each(work: Mapping[str, Awaitable[None]]) -> Failures:
    failures = {}
    for key, outcome in zip(work, await asyncio.gather(*work.values(), return_exceptions=True), strict=True):
        if isinstance(outcome, DriverError):
            failures[key] = failure_text(outcome)
        elif outcome is not None:
            raise outcome
    return failures


def _words(command: int) -> str:
    return {STANDBY: "Handing control back", FREE: "Commanding free running"}.get(
        command, f"Commanding pattern {command}"
    )
