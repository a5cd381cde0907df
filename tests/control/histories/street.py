"""Three controllers as plain values, with no sockets and no lamps, so that a history takes milliseconds."""

import math
from dataclasses import replace
from functools import lru_cache

from greenband.control.policy.tables.database import Database
from greenband.site.model import Site
from greenband_drivers.records import FLASH, FREE, STANDBY, Pattern, PhaseRow, Split, Status, Tables

NAMES, SPARES, LEASE_S, TRANSITION_S = "ABC", (15, 16), 900, 100
CYCLES_S = {1: 60, 2: 80}
TRAVEL_S = {"A": 0, "B": 20, "C": 35}  # from A
LEFT_S, RED_S = 10, 1
LEADING, LAGGING = (b"\1\2\4", b"\6\10"), (b"\2\1\4", b"\6\10")
BESIDE = {1: {6}, 2: {6}, 4: {8}, 6: {1, 2}, 8: {4}}


@lru_cache
def site(mode):
    way = {"distances_m": [250, 187.5], "speeds_kmh": [45, 45]}
    signal = {"offset_reference": "first_green_start", "rings": [[[1, 2], [4]], [[6], [8]]], "swappable": [[1, 2]]}
    return Site.model_validate(
        {
            "format": 1,
            "name": "town",
            "mode": mode,
            "time_zone": "UTC",
            "control": {"min_interval_s": 600},
            "defaults": {"host": "127.0.0.1", "spare_patterns": SPARES, "spare_sequences": SPARES},
            "signal": [signal | {"id": name, "port": port} for port, name in enumerate(NAMES, start=1)],
            "arterial": [
                {
                    "id": "Main",
                    "signals": list(NAMES),
                    "outbound": way | {"phases": [2, 2, 2]},
                    "inbound": way | {"phases": [6, 6, 6], "distances_m": [187.5, 250]},
                }
            ],
            "period": [
                {"id": "am", "pattern": 1},
                {"id": "pm", "pattern": 2},
                {"id": "night", "free": True},
                {"id": "short", "pattern": 1, "group": [{"id": "west", "signals": ["A", "B"]}]},
            ],
        }
    )


def pattern(cycle_s, offset_s, main_s):
    splits_s = {1: LEFT_S, 2: main_s - LEFT_S, 4: cycle_s - main_s, 6: main_s, 8: cycle_s - main_s}
    return Pattern(cycle_s, offset_s, 1, {n: Split(s, 2, int(n in (2, 6))) for n, s in splits_s.items()})


EMPTY = Pattern(0, 0, 1, dict.fromkeys(BESIDE, Split(0, 2, 0)))


class Cabinet:
    def __init__(self, name, offset_s):
        self.name, self.yellow_s, self.scheduled = name, 3, 1
        self.patterns = {n: pattern(c, offset_s, c * 2 // 3) for n, c in CYCLES_S.items()} | dict.fromkeys(
            SPARES, EMPTY
        )
        self.rows = dict.fromkeys((1, *SPARES), LEADING)
        self.command, self.commander, self.commanded_s, self.moved_s = STANDBY, None, -math.inf, -math.inf
        self.fault = None  # or "lost", "flash", "refuses commands", "refuses tables"
        self._database = None

    def edit(self, number=None, pattern=None, row=None, yellow_s=None):
        if pattern:
            self.patterns[number] = pattern
        if row:
            self.rows[pattern.sequence] = row
        self.yellow_s, self._database = yellow_s or self.yellow_s, None

    def give(self, command, commander, now_s):
        if command != self.command:
            self.moved_s = now_s
        self.command, self.commander, self.commanded_s = command, commander if command else None, now_s

    def pass_time(self, now_s):
        if self.command and now_s - self.commanded_s >= LEASE_S:
            self.give(STANDBY, None, self.commanded_s + LEASE_S)

    @property
    def running(self):
        return FLASH if self.fault == "flash" else self.command or self.scheduled

    @property
    def setting(self):
        """The offset, and whether the left lags; or None if it is not coordinated."""
        held = self.patterns.get(self.running)
        return (held.offset_s, self.rows[held.sequence] == LAGGING) if held and held.cycle_s else None

    def in_step(self, now_s):
        return self.running >= FREE or now_s - self.moved_s >= TRANSITION_S

    def status(self, now_s):
        held, running = self.patterns.get(self.running), self.running
        zero_s = held and held.offset_s + 20 * (not self.in_step(now_s))
        flags = {"manual": False, "flashing": running == FLASH, "preempted": False, "in_transaction": False}
        times = {"clock_s": int(now_s), "clock_is_local": False, "asked_s": now_s, "answered_s": now_s}
        return Status(
            running, self.command, 2, action=self.scheduled, fingerprint=1, local_zero_s=zero_s, **flags, **times
        )

    @property
    def database(self):
        if self._database is None:
            content = tuple(
                (n, p.cycle_s, p.offset_s, p.sequence, p.splits[6].time_s) for n, p in self.patterns.items()
            )
            self._database = _database(self.name, content, tuple(self.rows.items()), self.yellow_s)
        return self._database


@lru_cache(maxsize=5000)
def _database(name, content, rows, yellow_s):
    patterns = {
        number: replace(pattern(cycle_s, offset_s, main_s) if cycle_s else EMPTY, sequence=row)
        for number, cycle_s, offset_s, row, main_s in content
    }
    phases = {n: PhaseRow(1 + (n > 4), frozenset(c), 4, yellow_s, RED_S, 0, False) for n, c in BESIDE.items()}
    numbers = {number: number for number in patterns}
    sequences = {number: held.sequence for number, held in patterns.items()}
    tables = Tables(1, LEASE_S, 0, False, phases, numbers, sequences, patterns, dict(rows), {1: 1, 2: 2})
    return Database(site("control").signals[name], tables)


def score(cabinets, cycle_s, number=None):
    """Both bands in seconds, found by trying each second of the cycle: for what they run, or for this pattern."""
    total_s = 0
    for sign in (1, -1):
        seconds = set(range(int(cycle_s)))
        for cabinet in cabinets:
            held = cabinet.patterns.get(number or cabinet.running)
            if not held or held.cycle_s != cycle_s:
                return 0
            leads = cabinet.rows[held.sequence] == LEADING
            opens_s = held.offset_s + LEFT_S * (sign == 1 and leads) - sign * TRAVEL_S[cabinet.name]
            green_s = held.splits[2 if sign == 1 else 6].time_s - cabinet.yellow_s - RED_S
            seconds &= {(opens_s + second) % held.cycle_s for second in range(green_s)}
        starts = (second for second in seconds if (second - 1) % cycle_s not in seconds)
        total_s += max((_run(seconds, start, cycle_s) for start in starts), default=0)
    return total_s


def _run(seconds, start, cycle_s):
    return next(length for length in range(int(cycle_s)) if (start + length) % cycle_s not in seconds)
