"""Whether a controller can take part in its group's plan right now, and if not, why."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from operator import itemgetter

from greenband.control.policy.controllers.members import Member, Obstacle, Reading
from greenband.control.policy.controllers.memory import MOST_MOVES, ControllerMemory
from greenband.control.policy.lamps.causes import late_or_early
from greenband.control.policy.lamps.clocks import apart_s, clock_error_s
from greenband.control.policy.states import STANDINGS, ControllerState
from greenband.control.policy.tables.database import Database
from greenband.control.policy.tables.patterns import UnfitError, pattern_name
from greenband.site.briefs import UNGROUPED, Brief
from greenband.site.model import Site
from greenband_drivers.records import FLASH, FREE, STANDBY, SYNC_AT_EVENT, Status

_LONGEST_ROUTINE_S = 1800  # a line of slow drops takes minutes to read
_LONGEST_BEFORE_FLASH_S = 3600
_SAME_ZERO_S, _SWITCHING_S = 2, 15
PREEMPTED = "is in preemption"


def assess(
    site: Site, brief: Brief, readings: Mapping[str, Reading], memories: Mapping[str, ControllerMemory], now_s: float
) -> list[Member]:
    out_of_sync = _out_of_sync({key: readings[key] for key in brief.signals})
    members = []
    for key in brief.signals:
        reading, memory = readings[key], memories[key]
        if memory.order and reading.database:
            reading = replace(reading, database=reading.database.running_in(memory.order))
        own = own_pattern(reading)
        base = FREE if brief.free else brief.base_pattern(key) or own
        called = reading.status.commanded if reading.status else STANDBY
        commanded = called if called in (memory.commands or ()) else STANDBY
        obstacle = _out_of_reach(site, reading, memory, own, commanded)
        if key in brief.excluded and not (obstacle and commanded):
            obstacle = Obstacle(ControllerState.ON_ITS_OWN, "is excluded by an override")
        obstacle = obstacle or _in_the_way(site, brief, reading, memory, own, base, out_of_sync.get(key))
        if brief.group == UNGROUPED and obstacle and obstacle.state == ControllerState.UNFIT:
            obstacle = Obstacle(ControllerState.ON_ITS_OWN, "is in no group")
        if now_s < memory.edited_s + memory.quiet_s and not obstacle:
            obstacle = Obstacle(ControllerState.BEING_EDITED, "is being edited")
        lasted_s = max(now_s - memory.since_s, 0)
        settled = obstacle is not None and _has_settled(site, obstacle, memory, lasted_s)
        transition_s = lasted_s if memory.state == ControllerState.IN_TRANSITION else 0
        at_limit = len(memory.recent_moves_s(now_s)) >= MOST_MOVES
        members.append(Member(key, reading, memory, own, base, commanded, obstacle, settled, transition_s, at_limit))
    return members


def own_pattern(reading: Reading) -> int | None:
    """What the controller would run if we let go of it. None if that cannot be known."""
    status, database = reading.status, reading.database
    if not (status and database):
        return None
    if status.action and status.action in database.tables.actions and not status.follows_master:
        return database.tables.actions[status.action] or FREE  # an action may call no pattern
    left_to_itself = status.commanded == STANDBY and not (status.manual or status.flashing)
    return status.running if left_to_itself else None


def has_wrong_clock(status: Status, site: Site) -> bool:
    return abs(clock_error_s(status, site.zone) or 0) > site.control.max_clock_error_s


def occupied(status: Status, site: Site) -> str | None:
    """Why the controller must get no write at all for now, going by its status alone."""
    reasons = (
        ("is in flash", status.flashing),
        (PREEMPTED, status.preempted),
        ("is under manual control", status.manual),
        ("takes its pattern from a master's interconnect", status.follows_master),
        (
            f"is under another system's {status.phase_control}, which a write of ours would keep alive",
            status.phase_control,
        ),
        ("is held free by an input or a failure", status.held_free),
        (f"has a clock more than {site.control.max_clock_error_s:g} s from ours", has_wrong_clock(status, site)),
    )
    return next((text for text, applies in reasons if applies), None)


def control_faults(reading: Reading) -> list[str]:
    """Why the controller may be watched but not commanded."""
    status, found = reading.status, list(reading.database.control_faults if reading.database else ())
    if status and status.clock_s is None:
        found.append("has no clock that can be read")
    if status and status.in_transaction:
        found.append("has a database transaction open")
    return found


def _out_of_reach(
    site: Site, reading: Reading, memory: ControllerMemory, own: int | None, commanded: int
) -> Obstacle | None:
    """What keeps us even from handing it back."""
    status, aside = reading.status, memory.aside
    if reading.error:
        return Obstacle(ControllerState.LOST, reading.error)
    if status and (text := occupied(status, site)):
        scheduled = own == FLASH and not commanded
        return Obstacle(ControllerState.ON_ITS_OWN if scheduled else ControllerState.LEFT_ALONE, text)
    if status and status.commanded != commanded:
        return _under_another(status.commanded, memory, reading.database)
    if aside and aside.state == ControllerState.LEFT_ALONE and commanded:
        return Obstacle(aside.state, aside.text)
    return None


def _under_another(command: int, memory: ControllerMemory, database: Database | None) -> Obstacle:
    text = f"is commanded to {pattern_name(command)} by another system"
    if database and command in database.signal.spares:
        return Obstacle(ControllerState.CONTESTED, f"{text}, perhaps a second Greenband, since that is a spare")
    if ours := max(memory.commands or (), default=STANDBY):
        return Obstacle(ControllerState.CONTESTED, f"{text}, in place of our command for {pattern_name(ours)}")
    return Obstacle(ControllerState.LEFT_ALONE, text)


def _in_the_way(
    site: Site,
    brief: Brief,
    reading: Reading,
    memory: ControllerMemory,
    own: int | None,
    base: int | None,
    out_of_sync: str | None,
) -> Obstacle | None:
    """What keeps it out of a plan."""
    status, database = reading.status, reading.database
    if aside := memory.aside:
        waited_out = aside.state == ControllerState.LEFT_ALONE  # the command that it would not give up has ended
        return Obstacle(ControllerState.UNFIT if waited_out else aside.state, aside.text)
    if reading.stale or not (status and database):
        return Obstacle(ControllerState.READING, "is being read")
    scheduled = database.tables.patterns.get(own or 0)
    if own == FLASH or (not brief.period and (own == FREE or (scheduled and not scheduled.cycle_s))):
        calling = "flash" if own == FLASH else "free running"
        return Obstacle(ControllerState.ON_ITS_OWN, f"has its own schedule calling for {calling}")
    if site.writes and (flash_at := coming_flash(site, status, database)):
        return Obstacle(ControllerState.ON_ITS_OWN, f"has its own schedule calling for flash at {flash_at:%H:%M}")
    unfit = control_faults(reading) if site.writes else []
    says_its_pattern = brief.period or status.action in database.tables.actions or not site.writes
    if base is None or not says_its_pattern:
        unfit.append("does not say which pattern its own schedule calls; name one with a [[period]]")
    elif base != FREE:
        try:
            database.timing(base)
        except UnfitError as error:
            unfit.append(str(error))
        if site.writes and not database.signal.spares_for(base):
            unfit.append(f"has no spares for pattern {base} in the site file")
    if status.rejects_timing and status.commanded == STANDBY:
        unfit.append("is running free because it finds its own timing invalid")
    if memory.misplaced and not unfit:
        return Obstacle(ControllerState.MISPLACED, memory.misplaced.text)
    unfit += [out_of_sync] if out_of_sync else []
    return Obstacle(ControllerState.UNFIT, unfit[0]) if unfit else None


def coming_flash(site: Site, status: Status, database: Database) -> datetime | None:
    """When its own schedule calls for flash, if a command given now could still be in force then."""
    tables = database.tables
    if not (tables.day_plans and status.action and FLASH in database.scheduled_patterns):
        return None
    now = datetime.fromtimestamp(status.answered_s, site.zone).replace(tzinfo=None)
    until = now + timedelta(seconds=min(tables.backup_s, _LONGEST_BEFORE_FLASH_S) + site.control.poll_s)
    for day in sorted({now.date(), until.date()}):
        for event in tables.day_plans.whole_day(day):
            at = datetime(day.year, day.month, day.day, *divmod(event.minute, 60))  # noqa: DTZ001
            if tables.actions.get(event.action) == FLASH and now - timedelta(minutes=1) < at <= until:
                return at
    return None


def _out_of_sync(readings: Mapping[str, Reading]) -> dict[str, str]:
    """Those of a group that do not count their cycle from the same moment as most of the rest, and how."""
    minutes = {key: each.database.tables.sync_minute for key, each in readings.items() if each.database}
    usual_minute = max(Counter(minutes.values()).items(), key=itemgetter(1), default=(None, 0))[0]
    zeros = {key: each.zero for key, each in readings.items() if each.zero and not each.error}
    places_s: dict[int, Counter[float]] = defaultdict(Counter)
    for zero in zeros.values():
        places_s[zero.cycle_s][zero.at_s % zero.cycle_s] += 1
    switching = any(map(_just_switched, readings.values()))
    found = {}
    for key, minute in minutes.items():
        if minute != usual_minute:
            found[key] = "counts its cycle from another time of day (timebaseAscPatternSync) than the rest of its group"
        elif own := zeros.get(key):
            late_s = apart_s(own.at_s, places_s[own.cycle_s].most_common(1)[0][0], own.cycle_s)
            if own.error_s:
                found[key] = (
                    f"counts its cycle from a moment {late_or_early(own.error_s)}, by its timebaseAscPatternSync. "
                )
                found[key] += "Check its sync reference and its time zone"
            elif minute in (None, SYNC_AT_EVENT) and abs(late_s) > _SAME_ZERO_S and not switching:
                found[key] = f"counts its cycle from a moment {late_or_early(late_s)}, against the rest of its group. "
                found[key] += "Give them all one time of day as their sync reference (timebaseAscPatternSync)"
    return found


def _just_switched(reading: Reading) -> bool:
    """It counts from an event of its day plan that a neighbour's slower clock may not yet have reached."""
    status, database, zero = reading.status, reading.database, reading.zero
    if not (status and database and zero and database.tables.day_plans):
        return False
    return abs(status.answered_s - zero.at_s) < _SWITCHING_S and zero.at_s % 60 == 0


def _has_settled(site: Site, obstacle: Obstacle, memory: ControllerMemory, lasted_s: float) -> bool:
    standing = STANDINGS[obstacle.state]
    if (
        (memory.aside and (memory.aside.until_s or memory.aside.state == ControllerState.UNFIT))
        or not standing.trouble
        or standing.proven
    ):
        return True
    troubled_s = lasted_s if STANDINGS[memory.state].trouble else 0
    return troubled_s >= (_LONGEST_ROUTINE_S if standing.routine else site.control.settle_s)
