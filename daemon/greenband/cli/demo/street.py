"""The demo's made-up street, and its traffic as it was and as it is.

Vehicles are driven one by one through the greens that the simulated controllers logged. That uses none of the delay
model, so the delay that the demo shows is a check on the model's.
"""

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from greenband.timing.problem import Problem
from greenband.traffic.network import CRUISING_SHARE
from greenband_simulator.unit.events import Code, Event

NAME, CYCLE_S = "Harbor Ave", 90
CROSS_STREETS = {"1": "Mill St", "2": "Ferry St", "3": "Quarry Rd", "4": "Chapel St", "5": "Depot Rd"}
_LINKS_M = (480, 330, 560, 390)  # from west to east
_STREET_SPLITS_S = (52, 56, 48, 56, 52)
_PHASES = {"EB": 2, "WB": 6, "SB": 4, "NB": 8}
_LANES = {"EB": 2, "WB": 2, "SB": 1, "NB": 1}
_ENTRY_M, _SETBACK_M = 300, 100
_START_UP_S, _HEADWAY_S, _PULSE_S = 2.0, 2.0, 0.3
_WARM_UP_S = 300


class Traffic(NamedTuple):
    volumes_vph: Mapping[str, float]  # by direction
    speed_kmh: float


THEN = Traffic({"EB": 1150, "WB": 450, "SB": 250, "NB": 200}, speed_kmh=60)
NOW = Traffic({"EB": 650, "WB": 1200, "SB": 220, "NB": 280}, speed_kmh=48)


def problem_for(traffic: Traffic) -> Problem:
    """With every offset at zero."""
    ids = list(CROSS_STREETS)
    signals = [_signal(key, sum(_LINKS_M[:place]), _STREET_SPLITS_S[place]) for place, key in enumerate(ids)]
    street: dict[str, Any] = {"id": NAME, "signals": ids}
    for heading, direction, links_m in (("outbound", "EB", _LINKS_M), ("inbound", "WB", _LINKS_M[::-1])):
        speeds_kmh = [traffic.speed_kmh] * len(links_m)
        street[heading] = {"phases": [_PHASES[direction]] * len(ids), "distances_m": links_m, "speeds_kmh": speeds_kmh}
    approaches = [
        {
            "id": f"{signal} {direction}",
            "signal": signal,
            "distance_m": distance_m,
            "speed_kmh": traffic.speed_kmh,
            "turns": [
                {
                    "id": "T",
                    "volume_vph": traffic.volumes_vph[direction],
                    "lanes": _LANES[direction],
                    "phases": [_PHASES[direction]],
                    "to": onward and f"{onward} {direction}",
                }
            ],
        }
        for direction, route in _routes()
        for (signal, distance_m), onward in zip(route, [*(signal for signal, _ in route[1:]), None], strict=True)
    ]
    layout = {"signals": signals, "arterials": [street], "approaches": approaches}
    return Problem.model_validate({"format": 1, "name": NAME, "cycle_s": CYCLE_S} | layout)


def _signal(signal_id: str, x_m: float, street_split_s: float) -> dict[str, Any]:
    splits_s = {2: street_split_s, 6: street_split_s, 4: CYCLE_S - street_split_s, 8: CYCLE_S - street_split_s}
    return {
        "id": signal_id,
        "name": f"{NAME} & {CROSS_STREETS[signal_id]}",
        "x_m": x_m,
        "y_m": 0,
        "offset_s": 0,
        "offset_reference": "first_green_start",
        "coordinated_phases": [2, 6],
        "rings": [[[2], [4]], [[6], [8]]],
        "phases": {phase: {"split_s": split_s, "yellow_s": 4, "red_s": 1} for phase, split_s in splits_s.items()},
    }


def _routes() -> Iterator[tuple[str, list[tuple[str, int]]]]:
    """Each way through the town: its direction, and its signals with the distance to each."""
    ids = list(CROSS_STREETS)
    yield "EB", list(zip(ids, (_ENTRY_M, *_LINKS_M), strict=True))
    yield "WB", list(zip(ids[::-1], (_ENTRY_M, *_LINKS_M[::-1]), strict=True))
    yield from ((direction, [(signal, _ENTRY_M)]) for signal in ids for direction in ("SB", "NB"))


def _channel(direction: str, lane: int, is_advance: bool) -> int:
    return 2 * _PHASES[direction] + lane + 20 * is_advance


def detector_table() -> str:
    """A count loop at the stop bar in every lane, and advance loops on the street."""
    rows = [
        f"{signal},{_channel(direction, lane, setback_m > 0)},{phase},{function},{direction},T,{setback_m}"
        for signal in CROSS_STREETS
        for direction, phase in _PHASES.items()
        for lane in range(_LANES[direction])
        for function, setback_m in (("Stopbar Count", 0), ("Advance", _SETBACK_M))
        if direction in ("EB", "WB") or not setback_m
    ]
    return "\n".join(["Signal,Channel,Phase,Function,Direction,Movement,Setback_m", *rows, ""])


class Green(NamedTuple):
    start_s: float  # in the cycle
    length_s: float

    @classmethod
    def last_in(cls, events: Sequence[Event], phase: int) -> "Green":
        times_s = {code: [e.local_s for e in events if e[1:] == (code, phase)] for code in _LAMP_CODES}
        end_s = times_s[Code.YELLOW_STARTS][-1]
        start_s = max(each for each in times_s[Code.GREEN_STARTS] if each < end_s)
        return cls(start_s % CYCLE_S, end_s - start_s)

    def next_chance_s(self, at_s: float) -> float:
        """Drivers are as slow to stop as they are to start."""
        since_s = (at_s - self.start_s - _START_UP_S) % CYCLE_S
        return at_s if since_s <= self.length_s else at_s + CYCLE_S - since_s


_LAMP_CODES = (Code.GREEN_STARTS, Code.YELLOW_STARTS)


@dataclass
class Hour:
    """What the vehicles of one hour met with."""

    waits_s: dict[str, list[float]] = field(default_factory=dict)  # for each trip, by direction
    pulses: list[tuple[str, Event]] = field(default_factory=list)  # with their signals


def drive(traffic: Traffic, logs: Mapping[str, Sequence[Event]], start_s: float, seed: int) -> Hour:
    """Each signal repeats the last cycle in its log. One seed gives the same vehicles under any timing."""
    hour, chance = Hour(), random.Random(seed)
    for direction, route in _routes():
        greens = {signal: Green.last_in(logs[signal], _PHASES[direction]) for signal, _ in route}
        free_s = {(signal, lane): 0.0 for signal in greens for lane in range(_LANES[direction])}
        entered_s = start_s - _WARM_UP_S
        while (entered_s := entered_s + chance.expovariate(traffic.volumes_vph[direction] / 3600)) < start_s + 3600:
            lane, at_s, waited_s = chance.randrange(_LANES[direction]), entered_s, 0.0
            speed_ms = CRUISING_SHARE * traffic.speed_kmh / 3.6 * chance.gauss(1, 0.03)
            for signal, distance_m in route:
                arrives_s = at_s + distance_m / speed_ms
                at_s = greens[signal].next_chance_s(max(arrives_s, free_s[signal, lane]))
                free_s[signal, lane], waited_s = at_s + _HEADWAY_S, waited_s + at_s - arrives_s
                for is_advance, on_s in ((True, arrives_s - _SETBACK_M / speed_ms), (False, at_s)):
                    channel = _channel(direction, lane, is_advance)
                    if start_s <= on_s < start_s + 3600:
                        hour.pulses.append((signal, Event(on_s, Code.DETECTOR_ON, channel)))
                        hour.pulses.append((signal, Event(on_s + _PULSE_S, Code.DETECTOR_OFF, channel)))
            hour.waits_s.setdefault(direction, []).append(waited_s)
    return hour
