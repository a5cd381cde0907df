"""From a group's controllers as they are to the problem that the optimiser is given. Pure."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from greenband.control.policy.controllers.members import Member
from greenband.control.policy.controllers.obstacles import has_wrong_clock
from greenband.control.policy.groups.deployment import Deployment, Target
from greenband.control.policy.states import ControllerState
from greenband.site.briefs import Brief, digest_of
from greenband.site.model import Site, Solver
from greenband.timing.approaches import served
from greenband.timing.bands import Setting
from greenband.timing.clipping import clipped
from greenband.timing.plan import BAND_SHARE
from greenband.timing.problem import Arterial, Problem, Signal
from greenband.timing.rings import orders, phases_of, swapped


class Survey(NamedTuple):
    planned: Mapping[str, Target]  # the agency's own timing, for each signal that a plan may command
    problem: Problem | None  # holds the timing now running; None if nothing is left to coordinate
    basis: str  # identifies all that bears on the plan, apart from the offsets and orders that we have given
    remarks: Sequence[str] = ()


def survey(brief: Brief, members: Sequence[Member], deployment: Deployment | None, site: Site) -> Survey:
    """Members that can be commanded are free to move. The rest are fixed where they are, or else left out."""
    signals: dict[str, Signal] = {}
    planned = {}
    remarks: list[str] = []
    for member in members:
        database, base = member.reading.database, member.timing
        if (member.ready or member.paused) and database and member.base and base:
            planned[member.id] = Target(
                base=member.base,
                stamp=database.stamp(member.base),
                cycle_s=base.cycle_s or 0,
                offset_s=base.offset_s,
                rings=base.rings,
            )
            signals[member.id] = _pinned(_running(member, base, deployment), base, brief, remarks)
        elif not brief.free and (fixed := _fixed(member, site)):
            signals[member.id] = fixed
    if not planned:
        return Survey(planned, None, "")

    cycle_s = _common_cycle_s([signals[signal_id].cycle_s or 0 for signal_id in planned])
    for signal in list(signals.values()):
        if why := objection(signal, cycle_s, brief.arterials):
            remarks.append(f'Signal "{signal.id}" is not coordinated with the rest: {why}.')
            del signals[signal.id]
    unknown = {m.id for m in members if m.reading.database is None and m.id not in brief.excluded}
    for signal_id in _neighbours(unknown, brief.arterials) & signals.keys():
        if signals[signal_id].pinned_offset_s is None:  # moving it could break the progression to the unknown one
            signals[signal_id] = signals[signal_id].model_copy(
                update={"pinned_offset_s": int(signals[signal_id].offset_s)}
            )

    problem = problem_of(brief, cycle_s, signals)
    given = [_given(signal) for signal in signals.values()]
    gains = site.control.model_dump(include={"min_gain_s", "min_gain_percent", "min_delay_gain_percent", "payback_s"})
    basis = digest_of(brief.group, brief.digest, brief.traffic_digest, given, planned, _solver(site, brief), gains)
    return Survey(planned, problem if problem.signals else None, basis, remarks)


def problem_of(brief: Brief, cycle_s: float, signals: Mapping[str, Signal]) -> Problem:
    """The brief's streets and traffic, as far as these signals carry them."""
    return Problem.model_construct(
        format=1,
        name=brief.group,
        cycle_s=cycle_s,
        signals=tuple(s.model_copy(update={"cycle_s": None}) if s.cycle_s == cycle_s else s for s in signals.values()),
        arterials=tuple(part for arterial in brief.arterials for part in clipped(arterial, signals)),
        approaches=served(brief.approaches, {key: signal.rings for key, signal in signals.items()}),
    )


def _given(signal: Signal) -> tuple[object, ...]:
    """What a plan must take as it is.

    The journal keeps the digest of this. So that an upgrade causes no push, a pretimed signal's part never changes.
    """
    whole = signal.locked and signal.model_dump(exclude={"actuation", "crossings"})
    given = signal.id, signal.swappable, signal.pinned_offset_s, signal.pinned_rings, signal.phases, whole
    return (*given, signal.actuation, signal.crossings) if signal.actuation else given


def _solver(site: Site, brief: Brief) -> Solver:
    """Without volumes `band_share` does nothing, and a journal may hold the digest of its earlier default."""
    if site.solver.band_share is None and not brief.approaches:
        return site.solver.model_copy(update={"band_share": BAND_SHARE})
    return site.solver


def _running(member: Member, base: Signal, deployment: Deployment | None) -> Signal:
    """The base timing, at the offset and in the order that we have given this pattern, if we have."""
    database, status = member.reading.database, member.reading.status
    assert database and status and member.base
    swappable = database.swappable(member.base, can_write_rows=status.in_transaction is not None)
    setting = Setting(base.offset_s, base.rings)
    target = deployment.targets.get(member.id) if deployment else None
    if target and target.cycle_s == base.cycle_s and (target.base == member.base or target.fits(member)):
        setting = target.setting
    elif deployment is None and (spare := database.timing_or_none(member.commanded)):
        running = Setting(spare.offset_s, spare.rings)
        setting = running if database.holds(member.commanded, member.base, running) else setting
    rings = setting.rings if setting.rings in orders(base.rings, swappable) else base.rings
    return base.model_copy(update={"offset_s": setting.offset_s, "rings": rings, "swappable": swappable})


def _pinned(signal: Signal, base: Signal, brief: Brief, remarks: list[str]) -> Signal:
    if brief.signals[signal.id].locked:
        return signal.model_copy(update={"pinned_offset_s": int(base.offset_s), "pinned_rings": base.rings})
    pins: dict[str, object] = {}
    if (offset_s := brief.pinned_offsets_s.get(signal.id)) is not None:
        if offset_s < (base.cycle_s or 0):
            pins["pinned_offset_s"] = offset_s
        else:
            remarks.append(f'The pinned offset of signal "{signal.id}" is not obeyed: its cycle is {base.cycle_s:g} s.')
    if pairs := brief.pinned_sequences.get(signal.id):
        groups = {group for ring in base.rings for group in ring}
        rings = swapped(base.rings, [pair for pair in pairs if pair not in groups])
        if rings in orders(base.rings, signal.swappable):
            pins["pinned_rings"] = rings
        else:
            remarks.append(f'The pinned sequence of signal "{signal.id}" is not obeyed: it has no row to hold it.')
    return signal.model_copy(update=pins) if pins else signal


def _fixed(member: Member, site: Site) -> Signal | None:
    """What a member that we cannot command runs, or will once our command ends, if that is coordinated."""
    status, database = member.reading.status, member.reading.database
    if not (status and database and member.obstacle):
        return None
    if status.flashing or has_wrong_clock(status, site):
        return None
    falls_back = member.state == ControllerState.LOST or (
        member.commanded and not (status.manual or member.runs_an_edit)
    )
    number = member.own if falls_back else status.running
    timing = member.on_the_street(number)
    return timing and timing.model_copy(update={"locked": True, "swappable": ()})


def _common_cycle_s(cycles_s: Sequence[float]) -> float:
    """The cycle that suits the most signals, counting those that run a whole fraction of it."""
    counts = Counter(cycles_s)
    return max(counts, key=lambda c: (sum(count for own, count in counts.items() if not c % own), counts[c], c))


def objection(signal: Signal, cycle_s: float, arterials: Sequence[Arterial]) -> str | None:
    """Why a signal on this timing carries no band with the rest."""
    if cycle_s % (signal.cycle_s or cycle_s):
        return f"its cycle of {signal.cycle_s:g} s does not fit their {cycle_s:g} s"
    for route in (route for arterial in arterials if signal.id in arterial.signals for route in arterial.routes()):
        for signal_id, movement in zip(route.signals, route.direction.phases, strict=True):
            if signal_id == signal.id and (omitted := set(movement) - set(phases_of(signal.rings))):
                return f'its pattern omits phase {min(omitted)}, which serves "{route.arterial}"'
    return None


def _neighbours(of: set[str], arterials: Sequence[Arterial]) -> set[str]:
    links = (link for arterial in arterials for link in pairwise(arterial.signals)) if of else ()
    return {signal_id for link in links if of.intersection(link) for signal_id in link}
