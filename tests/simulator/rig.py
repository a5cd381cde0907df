"""A controller on the bench, with a clock that the test turns."""

from datetime import UTC, datetime

from greenband_drivers.ntcip.snmp import Status
from greenband_simulator import RefusedError, build_controllers
from greenband_simulator.objects.catalogue import BY_NAME

MONDAY_S = datetime(2031, 1, 6, tzinfo=UTC).timestamp()
START_S = MONDAY_S + 10 * 3600  # a system zero for cycles of 45, 90, 100 and 120 s
SPLITS_S = {1: 15, 2: 40, 3: 15, 4: 30, 5: 20, 6: 35, 7: 12, 8: 33}


def signal(splits_s=SPLITS_S, **keys):
    """An eight-phase junction with a 100 s cycle, 4 s yellows and 1 s all-reds, unless told otherwise."""
    return {
        "id": "A",
        "offset_s": 20,
        "offset_reference": "first_green_start",
        "coordinated_phases": [2, 6],
        "rings": [[[1, 2], [3, 4]], [[5, 6], [7, 8]]],
        "phases": {str(phase): {"split_s": split_s, "yellow_s": 4, "red_s": 1} for phase, split_s in splits_s.items()},
        **keys,
    }


def problem(*signals, cycle_s=100):
    return {"format": 1, "name": "bench", "cycle_s": cycle_s, "signals": list(signals or [signal()])}


def oid(name):
    """From a name and index such as `splitTime.1.2`."""
    column, *index = name.split(".")
    return BY_NAME[column].at(*map(int, index))


class Rig:
    def __init__(self, data=None, start_s=START_S, time_zone="UTC", **options):
        self.now_s = start_s
        self.controllers = build_controllers(data or problem(), lambda: self.now_s, time_zone=time_zone, **options)
        self.controller = next(iter(self.controllers.values()))
        self.changes = [(start_s, self.controller.lamps)]
        self.controller.on_lamps(lambda at_s, lamps: self.changes.append((at_s, lamps)))

    def wait(self, seconds):
        self.now_s += seconds
        self.controller.present_s()

    def wait_until_in_step(self, most_s=800):
        """Returns how long it took."""
        for waited_s in range(most_s + 1):
            if self.controller.in_step:
                return waited_s
            self.wait(1)
        raise AssertionError(f"still {self.controller.offset_error_s} s out of step after {most_s} s")

    def get(self, *names):
        values = self.controller.store.get([oid(name) for name in names])
        return values[0] if len(names) == 1 else values

    def set(self, values, community=b"public"):
        """Returns the status and the error index."""
        try:
            self.controller.store.set(community, [(oid(name), value) for name, value in values.items()])
        except RefusedError as refusal:
            return refusal.status, refusal.index
        return Status.noError, 0

    def command(self, pattern=2, **timing):
        self.controller.add_pattern(pattern, **timing)
        self.set({"systemPatternControl": pattern})

    def greens(self, phase, since_s=0):
        """The start and length of each whole green of a phase, with starts counted from START_S."""
        found, began_s = [], None
        for (_, before), (at_s, lamps) in zip(self.changes, self.changes[1:], strict=False):
            if phase in lamps.green - before.green:
                began_s = at_s
            elif phase in before.green - lamps.green and began_s is not None and began_s >= since_s:
                found.append((round(began_s - START_S, 3), round(at_s - began_s, 3)))
        return found

    def steady_greens(self, phase, cycle_s=100):
        """Where in the system cycle the phase's greens start over the next three cycles, and their lengths."""
        since_s = self.now_s
        self.wait(3 * cycle_s)
        return {(round(start_s % cycle_s, 3), length_s) for start_s, length_s in self.greens(phase, since_s)}
