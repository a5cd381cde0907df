"""Real signals' greens, from their event logs, shown to the watch as if it were sampling them.

The logs do not hold the programmed timing, so each green's end is taken to be its commonest one, and its start the
latest that nine in ten of the starts in step come before.
"""

import csv
import gzip
from bisect import bisect_right
from collections import Counter, defaultdict
from datetime import datetime

from greenband.control.lamps.judging import Sample
from greenband.control.lamps.watch import Watch
from greenband.timing.actuation import Actuation
from greenband.timing.problem import Phase, Signal
from support.outside import shared

CYCLES_S = {"227": 130, "452": 130, "1136": 75}
COORDINATED = (2, 6)
GREEN, YELLOW, CYCLE_STATE, PREEMPT_ENTRY, PREEMPT_EXIT = 1, 8, 150, 105, 111
IN_STEP, IN_TRANSITION = 1, (0, 2, 3, 4, 6)
REST_CYCLES = 2


class Log:
    def __init__(self, name):
        self.cycle_s = CYCLES_S[name]
        self.changes = defaultdict(list)  # of each phase's green, and of being upset: the time of day and the new state
        with gzip.open(shared(f"logs/oregon/events-{name}.csv.gz"), "rt") as file:
            for row in csv.DictReader(file):
                self._take(datetime.fromisoformat(row["TimeStamp"]), int(row["EventId"]), int(row["Parameter"]))
        for changes in self.changes.values():
            changes.sort(key=lambda change: change[0])
        self.first_s, self.last_s = self.changes[2][0][0] + self.cycle_s, self.changes[2][-1][0]

    def _take(self, at, code, parameter):
        at_s = 3600 * at.hour + 60 * at.minute + at.second + at.microsecond / 1e6
        if code in (GREEN, YELLOW) and parameter in COORDINATED:
            self.changes[parameter].append((at_s, code == GREEN))
        elif code == CYCLE_STATE and parameter in (IN_STEP, *IN_TRANSITION):
            self.changes["transition"].append((at_s, parameter != IN_STEP))
        elif code in (PREEMPT_ENTRY, PREEMPT_EXIT):
            self.changes["preemption"].append((at_s, code == PREEMPT_ENTRY))

    def is_on(self, what, at_s):
        index = bisect_right(self.changes[what], at_s, key=lambda change: change[0])
        return bool(index) and self.changes[what][index - 1][1]

    def upset(self, at_s):
        return self.is_on("transition", at_s) or self.is_on("preemption", at_s)

    def window_s(self, phase):
        calm = [(at_s, green) for at_s, green in self.changes[phase] if not self.upset(at_s)]
        end_s = Counter(round(at_s) % self.cycle_s for at_s, green in calm if not green).most_common(1)[0][0]
        lengths_s = sorted((end_s - at_s) % self.cycle_s for at_s, green in calm if green)
        return end_s - round(lengths_s[len(lengths_s) // 10]), end_s

    def timing(self, late_s):
        """As a site would have it, if the street's greens came this much later than the site says."""
        windows_s = [self.window_s(phase) for phase in COORDINATED]
        zero_s = windows_s[0][0] - self.cycle_s // 4
        phases = {}
        for phase, (start_s, end_s) in zip(COORDINATED, windows_s, strict=True):
            before_s = (start_s - zero_s) % self.cycle_s
            splits_s = {
                phase - 1: before_s,
                phase: end_s - start_s,
                phase + 1: self.cycle_s - before_s - end_s + start_s,
            }
            phases |= {n: Phase.model_construct(split_s=s, yellow_s=0, red_s=0) for n, s in splits_s.items()}
        first_s = zero_s + min(phases[1].split_s, phases[5].split_s)
        return Signal.model_construct(
            id="real",
            offset_s=(first_s - late_s) % self.cycle_s,
            offset_reference="first_green_start",
            coordinated_phases=COORDINATED,
            rings=(((1, 2, 3),), ((5, 6, 7),)),
            phases=phases,
            actuation=Actuation(phases={}),
            cycle_s=self.cycle_s,
        )

    def verdicts(self, timing, now_s):
        """From this time to the end of the log: after each round, the cycles in step so far, and any verdict."""
        watch, calm_s = Watch(1, timing, order_is_known=True), 0
        while now_s < self.last_s - 2 * self.cycle_s:
            times_s = watch.times_s(now_s)
            polls_s = [*range(int(now_s), int(times_s[-1]), 30), times_s[-1]]
            if upsets_s := [at_s for at_s in polls_s if self.upset(at_s)]:
                watch.interrupt()
                now_s = upsets_s[0] + 30
                continue
            watch.take([Sample(t, t + 0.02, frozenset(p for p in COORDINATED if self.is_on(p, t))) for t in times_s])
            calm_s += times_s[-1] - now_s
            now_s = times_s[-1] + 0.1 + REST_CYCLES * self.cycle_s * (not watch.scanning)
            yield calm_s / self.cycle_s, watch.observed and watch.observed.verdict

    def starts_s(self):
        """Every five minutes, but for the last hour."""
        return range(int(self.first_s), int(self.last_s) - 3600, 300)
