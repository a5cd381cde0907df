"""Which turns each detector sees, and what its count says of their volumes.

Only sound count loops in all of a turn's own lanes give a true count. Everything else gives an estimate or a limit,
with its uncertainty: a shared lane, a presence zone, an advance detector, or lanes of which one has a dead loop.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from greenband.calibration.network import Network, TurnKey, direction_of, intersection_of, side_of
from greenband.calibration.records import Sample, SignalRecord, time_within
from greenband.calibration.volumes import COUNT_UNCERTAINTY, Evidence, Kind
from greenband.counts.typical import SignalHour
from greenband.events.detectors import Detector, Use
from greenband.files.words import ranges

USUAL_SETBACK_M = 110.0
HEADWAY_S = 2.1  # between the vehicles of a queue as it moves off
_ADVANCE_UNCERTAINTY, _ZONE_UNCERTAINTY, _PART_UNCERTAINTY = 0.07, 0.2, 0.15
_UNTIMED_ZONE_VEHICLES, _UNTIMED_ZONE_UNCERTAINTY = 1.4, 0.35  # for each actuation, where its length is not known
_ZONE_VEHICLES = 1.3  # for each actuation. A count loop that seems to hold more is really a long zone
_MOST_ON_RED = 0.7  # of a lane's vehicles. With more, the detector is in some other lane
_CLEARANCE_S = 7
_ENOUGH_VEHICLES = 12
_IDLE_PH = 5
_STARVED_SHARE, _BUSY_LANE_VPH = 0.1, 100  # so little beside a busy lane suggests a bad loop
_UNLIKE_FACTOR = 1.5
_TAPER_M = 40.0  # over which drivers move into a turn bay
_USUAL_BAY_SHARE = 0.8  # of turning traffic that passes an advance detector, where the bays are not known


@dataclass(frozen=True)
class LaneGroup:
    """Detectors of one kind in lanes that are side by side, and all the turns that use those lanes."""

    use: Use
    shares: Mapping[TurnKey, float]  # of each turn, which passes over them
    lanes: int
    turns_by_channel: Mapping[int, frozenset[TurnKey]]
    setback_m: float | None = None
    unsound: frozenset[int] = frozenset()  # channels whose counts cannot be used
    is_uneven: bool = False  # a through lane counts far less than its neighbour

    @property
    def channels(self) -> list[int]:
        return [channel for channel in self.turns_by_channel if channel not in self.unsound]

    @property
    def approaches(self) -> set[str]:
        return {key.approach for key in self.shares}


class SignalLanes:
    """One signal's detectors, placed in its lanes and checked."""

    def __init__(
        self,
        network: Network,
        signal_id: str,
        record: SignalRecord,
        hour: SignalHour[int],
        sample: Sample,
        drafted: Collection[str],
    ) -> None:
        self._id, self._record, self._sample = signal_id, record, sample
        self._actuations_ph = {channel: volume.vph for channel, volume in hour.volumes.items()}  # None if it failed
        self._approaches, self._drafted = network.approaches_at(signal_id), drafted
        self._turns = {TurnKey(each.id, turn.id): turn for each in self._approaches for turn in each.turns}
        self._channels_by_fault: defaultdict[str, list[int]] = defaultdict(list)
        self._unstated = {each.channel for each in record.detectors if not each.movement}  # any may be a turn lane
        self._is_logged = signal_id in sample.records
        placed = [group for use in Use if use != Use.OTHER for group in self._groups(use)]
        self.groups = [self._checked(group) for group in placed]
        for group in (each for each in self.groups if each.use == Use.ADVANCE and each.channels):
            self._compare_with_stop_bar(group)

    @property
    def warnings(self) -> list[str]:
        return [
            f'Signal "{self._id}", channel{"s" * (len(set(channels)) > 1)} {ranges(set(channels))}: {fault}.'
            for fault, channels in self._channels_by_fault.items()
        ]

    # Placing the detectors

    def _groups(self, use: Use) -> list[LaneGroup]:
        detectors = {each.channel: each for each in self._record.detectors if each.use == use}
        alike: defaultdict[tuple[object, ...], list[Detector]] = defaultdict(list)
        for each in detectors.values():
            alike[each.direction, each.phase, each.movement].append(each)
        turns_by_channel = {}
        for side_by_side in alike.values():
            turns = self._turns_seen(side_by_side[0], len(side_by_side))
            for each in side_by_side:
                if turns:
                    turns_by_channel[each.channel] = turns
                elif (self._actuations_ph.get(each.channel) or 0) >= _IDLE_PH:
                    self._channels_by_fault[self._why_unplaced(each)].append(each.channel)
        return [self._group(use, joined, detectors) for joined in _joined(self._with_guests(turns_by_channel))]

    def _turns_seen(self, detector: Detector, alike: int) -> frozenset[TurnKey]:
        """Where the table leaves a choice, the fewest turns that have lanes enough for all the detectors alike."""
        facing = [each for each in self._approaches if detector.direction in (None, direction_of(each))]
        facing = facing or [each for each in self._approaches if direction_of(each) is None]
        sides = {side_of(turn) for turn in detector.movement} or {"L", "T", "R"}
        named = [TurnKey(each.id, turn.id) for each in facing for turn in each.turns if side_of(turn.id) in sides]
        on_phase = [key for key in named if detector.phase in self._phases(key, detector.movement != ())]
        if detector.direction and detector.movement:  # these say where it is, so a wrong phase does little harm
            with_phase = {key.approach for key in on_phase}
            on_phase = [key for key in named if key.approach in with_phase or not with_phase]
        at_main_node = {each.id for each in facing if intersection_of(each) == self._id}
        widening = ["LTR"] if detector.movement else ["T", "TR", "LTR"]
        choices = [
            frozenset(key for key in on_phase if side_of(key.turn) in wanted and key.approach in among)
            for among in (at_main_node, {each.id for each in facing})
            for wanted in widening
        ]
        choices = [choice for choice in choices if choice]
        roomy = (choice for choice in choices if self._lanes(choice) >= alike)
        return next(roomy, choices[-1] if choices else frozenset())

    def _phases(self, key: TurnKey, permitted_too: bool) -> tuple[int, ...]:
        """A protected left's detector is listed under that phase, and not under the one in which it yields."""
        turn = self._turns[key] if self._turns[key].lanes else self._turns[self._host(key)]
        return (*turn.phases, *turn.permitted_phases) if permitted_too else turn.phases or turn.permitted_phases

    def _host(self, key: TurnKey) -> TurnKey:
        """The turn whose lanes one with none of its own uses."""
        approach = next(each for each in self._approaches if each.id == key.approach)
        return TurnKey(key.approach, self._turns[key].shares_with or approach.usual_host.id)

    def _lanes(self, turns: Collection[TurnKey]) -> int:
        return sum(self._turns[key].lanes for key in turns)

    def _why_unplaced(self, detector: Detector) -> str:
        lane = " ".join(filter(None, (detector.direction, "".join(detector.movement))))
        phase = f"on phase {detector.phase}" if detector.phase else "with no phase"
        return f"no approach has {f'a {lane} lane' if lane else 'a lane'} {phase}, so it was not used"

    def _with_guests(self, turns_by_channel: Mapping[int, frozenset[TurnKey]]) -> dict[int, frozenset[TurnKey]]:
        """A turn with no lanes passes over its host's detectors, whether or not the table says so."""
        listed = frozenset().union(*turns_by_channel.values())
        guests = {key: self._host(key) for key, turn in self._turns.items() if not turn.lanes and key not in listed}
        return {
            channel: turns | {guest for guest, host in guests.items() if host in turns}
            for channel, turns in turns_by_channel.items()
        }

    def _group(
        self, use: Use, turns_by_channel: Mapping[int, frozenset[TurnKey]], detectors: Mapping[int, Detector]
    ) -> LaneGroup:
        turns = frozenset().union(*turns_by_channel.values())
        shares = {key: 1.0 for key in self._turns if key in turns}
        if use != Use.ADVANCE:
            return LaneGroup(use, shares, max(self._lanes(turns), 1), turns_by_channel)
        setbacks_m = [setback_m for channel in turns_by_channel if (setback_m := detectors[channel].setback_m)]
        setback_m = float(np.median(setbacks_m)) if setbacks_m else None
        in_through_lanes = {key.approach for key in turns if side_of(key.turn) == "T"}
        passing = {
            key: self._share_not_yet_in_bay(key, setback_m or USUAL_SETBACK_M)
            for key in self._turns
            if key.approach in in_through_lanes and key not in turns
        }
        shares |= {key: share for key, share in passing.items() if share}
        return LaneGroup(use, shares, max(self._lanes(turns), 1), turns_by_channel, setback_m)

    def _share_not_yet_in_bay(self, key: TurnKey, setback_m: float) -> float:
        if bay_m := self._turns[key].bay_m:
            return float(np.clip(0.5 + (setback_m - bay_m) / _TAPER_M, 0, 1))
        return _USUAL_BAY_SHARE if key.approach in self._drafted else 0.0

    # Checking them

    def _checked(self, group: LaneGroup) -> LaneGroup:
        faults = {channel: fault for channel in group.channels if (fault := self._fault(group, channel))}
        for channel, fault in faults.items():
            self._channels_by_fault[f"{fault}, so its counts were not used"].append(channel)
        group = replace(group, unsound=frozenset(faults))
        if starved := self._starved_lanes(group):
            fault = "far fewer vehicles than in the lane beside it, so the count may be low"
            self._channels_by_fault[fault] += starved
            group = replace(group, is_uneven=True)
        if group.use == Use.STOP_BAR_COUNT and self._is_really_a_zone(group):
            fault = "listed as a count loop, but stays on as a presence zone does, so it was taken for one"
            self._channels_by_fault[fault] += group.channels
            return replace(group, use=Use.STOP_BAR_PRESENCE)
        return group

    def _fault(self, group: LaneGroup, channel: int) -> str | None:
        if self._actuations_ph.get(channel) is None:
            return self._record.faults.get(channel, "not counting")
        if group.use != Use.ADVANCE and self._share_on_red(channel, group.turns_by_channel[channel]) > _MOST_ON_RED:
            return "vehicles leave it on red, as if it were in another lane or on another phase"
        return None

    def _compare_with_stop_bar(self, advance: LaneGroup) -> None:
        loops = [each for each in self.groups if each.use == Use.STOP_BAR_COUNT and each.shares.keys() & advance.shares]
        if (
            advance.unsound
            or any(each.unsound for each in loops)
            or not any(_has_through(each.shares) for each in loops)
        ):
            return
        advance_vph = sum(self._seen(advance)[0].values())
        most_vph = sum(sum(self._seen(each)[0].values()) for each in loops)
        least_vph = sum(sum(self._seen(each)[0].values()) for each in loops if _has_through(each.shares))
        if not least_vph / _UNLIKE_FACTOR - _BUSY_LANE_VPH < advance_vph < _UNLIKE_FACTOR * most_vph + _BUSY_LANE_VPH:
            fault = f"{advance_vph:.0f} vehicles an hour, but {most_vph:.0f} at the stop bar, which was believed"
            self._channels_by_fault[fault] += advance.channels

    def _starved_lanes(self, group: LaneGroup) -> list[int]:
        stated = (channel for channel in group.channels if channel not in self._unstated)
        through_ph = {c: self._actuations_ph[c] or 0 for c in stated if _has_through(group.turns_by_channel[c])}
        busiest_ph = max(through_ph.values(), default=0)
        return [c for c, own_ph in through_ph.items() if _BUSY_LANE_VPH <= busiest_ph > own_ph / _STARVED_SHARE]

    def _share_on_red(self, channel: int, turns: Collection[TurnKey]) -> float:
        """0 where that cannot be told, as when drivers may turn on red."""
        users = [self._turns[key] for key in turns]
        beside = {TurnKey(key.approach, "T") for key in turns} & self._turns.keys()  # a turn may also go in gaps
        phases = {phase for key in {*turns, *beside} for phase in self._phases(key, permitted_too=True)}
        if not self._is_logged or channel not in self._record.pulses or not phases <= self._record.greens_s.keys():
            return 0.0
        if not phases or not self._record.pulses[channel].lengths_s.any():
            return 0.0
        volume_vph = sum(turn.volume_vph for turn in users)
        may_go_vph = sum(turn.volume_vph for turn in users if turn.turns_on_red or side_of(turn.id) == "R")
        if may_go_vph >= _MOST_ON_RED / 2 * volume_vph or (may_go_vph and channel in self._unstated):
            return 0.0
        leaving = self._sample.vehicles(self._id, [channel], leaving=True) * self._sample.in_own_hour(self._id)
        may_move = np.convolve(self._sample.green(self._id, phases), np.ones(_CLEARANCE_S + 2))[1 : len(leaving) + 1]
        return float(leaving[may_move == 0].sum() / leaving.sum()) if leaving.sum() >= _ENOUGH_VEHICLES else 0.0

    def _is_really_a_zone(self, group: LaneGroup) -> bool:
        """Only through lanes can tell, since a driver who yields may wait on a short loop."""
        through_only = [c for c in group.channels if all(side_of(k.turn) != "L" for k in group.turns_by_channel[c])]
        per_actuation = [self._vehicles_per_actuation(group, c) for c in through_only if _has_through(group.shares)]
        return bool(per_actuation) and bool(np.median([each or 1 for each in per_actuation]) > _ZONE_VEHICLES)

    def _vehicles_per_actuation(self, group: LaneGroup, channel: int) -> float | None:
        """A zone stays on while a whole queue drives over it. None where the log does not say for how long."""
        pulses = self._record.pulses.get(channel)
        owner = max(sorted(group.turns_by_channel[channel]), key=lambda key: side_of(key.turn) == "T")
        phases = [phase for phase in self._phases(owner, permitted_too=False) if phase in self._record.greens_s]
        if not (self._is_logged and pulses and pulses.lengths_s.any() and phases):
            return None
        hours_s = self._sample.times_s[self._sample.in_own_hour(self._id)]
        wanted = np.isin(pulses.starts_s, hours_s)
        starts_s = pulses.starts_s[wanted] + 0.5
        edges_s = np.column_stack([starts_s, starts_s + pulses.lengths_s[wanted]])
        in_green_s = sum(np.diff(time_within(self._record.greens_s[phase], edges_s)) for phase in phases)
        return float(np.maximum(in_green_s / HEADWAY_S - 0.3, 1).mean()) if wanted.any() else 1.0

    # What they say

    def evidence(self) -> list[Evidence]:
        """Lesser detectors speak only for turns that stop-bar loops did not count."""
        found: dict[Use, list[Evidence]] = {use: [] for use in Use}
        for group in self.groups:
            found[group.use] += self._evidence(group)
        counted = {key for each in found[Use.STOP_BAR_COUNT] if each.kind == Kind.COUNT for key in each.shares}
        lesser = [each for each in found[Use.ADVANCE] + found[Use.STOP_BAR_PRESENCE] if each.shares.keys() - counted]
        return found[Use.STOP_BAR_COUNT] + lesser

    def _evidence(self, group: LaneGroup) -> Iterator[Evidence]:
        if not group.channels:
            return
        vph, uncertainty, source = self._seen(group)
        total_vph, lanes = sum(vph.values()), max(group.lanes, len(group.turns_by_channel))
        pulses, less_certain = self._record.pulses, np.hypot(uncertainty, _PART_UNCERTAINTY)
        if len(vph) == lanes and group.is_uneven:
            yield Evidence(group.shares, total_vph, less_certain, Kind.ESTIMATE, f"uneven {source}")
        elif len(vph) == lanes:
            kind = Kind.COUNT if group.use == Use.STOP_BAR_COUNT else Kind.ESTIMATE
            yield Evidence(group.shares, total_vph, uncertainty, kind, source)
        elif not group.unsound and any(channel in pulses and pulses[channel].spans_lanes for channel in vph):
            wide_source = f"{source} across several lanes"  # which misses vehicles that are side by side
            yield Evidence(group.shares, 1.1 * total_vph, less_certain, Kind.ESTIMATE, wide_source)
        else:
            part_uncertainty = np.hypot(uncertainty, _PART_UNCERTAINTY * np.sqrt((lanes - len(vph)) / len(vph)))
            part_source = f"{source} in {len(vph)} of {lanes} lanes"
            yield Evidence(group.shares, total_vph * lanes / len(vph), part_uncertainty, Kind.ESTIMATE, part_source)
        if group.use == Use.STOP_BAR_COUNT:
            for turns in {group.turns_by_channel[channel] for channel in vph}:
                own_vph = sum(vph[channel] for channel in vph if group.turns_by_channel[channel] <= turns)
                yield Evidence(dict.fromkeys(sorted(turns), 1.0), own_vph, uncertainty, Kind.AT_LEAST, source)

    def _seen(self, group: LaneGroup) -> tuple[dict[int, float], float, str]:
        """Vehicles an hour by channel, their uncertainty, and what to call them."""
        vph = {channel: self._actuations_ph[channel] or 0.0 for channel in group.channels}
        if group.use == Use.STOP_BAR_COUNT:
            return vph, COUNT_UNCERTAINTY, "stop-bar count"
        if group.use == Use.ADVANCE:
            return vph, _ADVANCE_UNCERTAINTY, "advance count"
        per_actuation = {channel: self._vehicles_per_actuation(group, channel) for channel in vph}
        vph = {channel: vph[channel] * (per_actuation[channel] or _UNTIMED_ZONE_VEHICLES) for channel in vph}
        return vph, _ZONE_UNCERTAINTY if all(per_actuation.values()) else _UNTIMED_ZONE_UNCERTAINTY, "presence zone"


def _has_through(turns: Collection[TurnKey]) -> bool:
    return any(side_of(key.turn) == "T" for key in turns)


def _joined(turns_by_channel: Mapping[int, frozenset[TurnKey]]) -> Sequence[dict[int, frozenset[TurnKey]]]:
    """Channels that have a turn in common belong together."""
    groups: list[dict[int, frozenset[TurnKey]]] = []
    for channel, turns in turns_by_channel.items():
        meeting = [group for group in groups if any(turns & others for others in group.values())]
        groups = [group for group in groups if group not in meeting]
        groups.append({other: seen for group in meeting for other, seen in group.items()} | {channel: turns})
    return groups
