"""A recording as a real cabinet might give it: with fewer detectors, faulty ones, or a wrong table."""

from datetime import datetime, timedelta
from functools import partial

from benchmarks.recordings import (
    ADVANCE,
    COUNT,
    DETECTOR_OFF,
    DETECTOR_ON,
    EVENT_COLUMNS,
    PRESENCE,
    read_rows,
    write_rows,
)

FAULTY_SHARE = 0.1
MISCOUNT_SPREAD = 0.08  # the standard deviation of a detector's error, as a share of its vehicles
TRAILER_S = (0.2, 0.4)  # when a second pulse starts and ends, after the first has ended


class Detectors:
    """A recording's table and events. A detector is a signal and a channel."""

    def __init__(self, folder, chance):
        self.columns, *rows = read_rows(folder / "detectors.csv")
        self.table = {(row[0], row[1]): dict(zip(self.columns, row, strict=True)) for row in rows}
        self.events = read_rows(folder / "events.csv.gz")[1:]
        self.chance = chance

    def write(self, folder):
        rows = ([row[column] for column in self.columns] for row in self.table.values())
        write_rows(folder / "detectors.csv", [self.columns, *rows])
        write_rows(folder / "events.csv", [EVENT_COLUMNS, *self.events])

    def keep_only(self, function):
        others = {detector for detector, row in self.table.items() if row["Function"] != function}
        self.table = {detector: row for detector, row in self.table.items() if detector not in others}
        self._silence(dict.fromkeys(others, ""))

    def kill(self):
        self._silence(dict.fromkeys(self._faulty(), ""))

    def stick(self):
        """Each turns on for one of its first half of vehicles, and stays on."""
        ons = {detector: [] for detector in self._faulty()}
        for signal, stamp, code, channel in self.events:
            if int(code) == DETECTOR_ON and (signal, channel) in ons:
                ons[signal, channel].append(stamp)
        self._silence({key: self.chance.choice(each[: len(each) // 2 + 1]) for key, each in ons.items() if each})

    def give_wrong_phases(self):
        wrong = {detector: self._on_another_phase(detector)["Phase"] for detector in self._faulty()}
        for detector, phase in wrong.items():
            self.table[detector]["Phase"] = phase

    def cross_channels(self):
        """Pairs have each other's channels, so that nothing in the table contradicts itself."""
        for detector in self._faulty()[::2]:
            one, other = self.table[detector], self._on_another_phase(detector)
            one["Channel"], other["Channel"] = other["Channel"], one["Channel"]

    def miscount(self):
        """Every detector misses its own share of the vehicles, or counts that share twice."""
        errors = {detector: self.chance.gauss(0, MISCOUNT_SPREAD) for detector in self.table}
        events, ons = [], {}
        for event in self.events:
            if not (detector := _detector_of(event)):
                events.append(event)
            elif int(event[2]) == DETECTOR_ON:
                ons[detector] = event
            elif on := ons.pop(detector, None):
                if self.chance.random() >= abs(errors[detector]):
                    events += [on, event]
                elif errors[detector] > 0:
                    again = zip((on, event), TRAILER_S, strict=True)
                    events += [on, event, *([each[0], _later(event[1], by_s), *each[2:]] for each, by_s in again)]
        self.events = sorted(events, key=lambda event: event[1])

    def drop_optional_columns(self):
        self.columns = self.columns[:4]

    def _silence(self, after):
        """Drop each detector's events after its time."""
        self.events = [event for event in self.events if event[1] <= after.get(_detector_of(event), event[1])]

    def _faulty(self):
        return self.chance.sample(list(self.table), round(FAULTY_SHARE * len(self.table)))

    def _on_another_phase(self, detector):
        own = self.table[detector]
        at_signal = (row for row in self.table.values() if row["Signal"] == own["Signal"])
        return self.chance.choice([row for row in at_signal if row["Phase"] != own["Phase"]] or [own])


def _detector_of(event):
    signal, _, code, channel = event
    return (signal, channel) if int(code) in (DETECTOR_ON, DETECTOR_OFF) else None


def _later(stamp, by_s):
    return (datetime.fromisoformat(stamp) + timedelta(seconds=by_s)).isoformat(" ", "milliseconds")


CASES = {
    "all": lambda _: None,
    "advance": partial(Detectors.keep_only, function=ADVANCE),
    "counts": partial(Detectors.keep_only, function=COUNT),
    "presence": partial(Detectors.keep_only, function=PRESENCE),
    "dead": Detectors.kill,
    "stuck": Detectors.stick,
    "wrong-phase": Detectors.give_wrong_phases,
    "crossed": Detectors.cross_channels,
    "miscounting": Detectors.miscount,
    "plain-table": Detectors.drop_optional_columns,
}
