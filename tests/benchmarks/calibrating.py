"""What `greenband calibrate` learns of a hidden traffic, and what plans made from that are worth.

CORRIDORS, CASES and MODELS choose among the rows, as in CASES="all dead".
Plans and SUMO's runs are kept beside the recordings.
"""

import hashlib
import io
import json
import math
import os
import pickle
from collections import Counter
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import cache, cached_property
from importlib.util import find_spec
from pathlib import Path
from random import Random
from statistics import fmean, median, variance
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.data import needs_utdf
from benchmarks.detector_faults import CASES, Detectors
from benchmarks.recordings import CORRIDORS, LETTERS, record, recordings_folder
from benchmarks.tables import table, target
from greenband.cli.main import app
from greenband.files.problems import problem_text, read_problem
from greenband.optimizer.solver import Request, solve
from greenband.sumo.figures import GOOD_GEH
from greenband.sumo.outputs import Periods
from greenband.sumo.scenario import open_scenario
from greenband.synchro.importer import import_utdf
from greenband.timing.bands import as_timed
from greenband.traffic.confidence import t_95
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork
from support.libsumo_here import libsumo_in_this_process
from support.outside import SHARED

SEEDS = range(int(os.environ.get("SUMO_SEEDS", "6")))
PERIODS = Periods(warm_up_s=240, measured_s=600, follow_s=60, drain_s=600)
REQUEST = Request(work=6)
CASES_IN_SUMO = ("all", "advance", "counts", "presence", "dead", "stuck", "wrong-phase")
MODELS = {"old": "stale.json", "none": "bare.json", "true": "true.json"}
LEAST_KEPT = {"old": 90, "none": 80}  # percent of the gain, with all detectors
SOLVER_CODE = ("greenband.optimizer", "greenband.traffic", "greenband.timing")
SUMO_CODE = ("greenband.sumo", "greenband.synchro", "greenband_simulator")


def chosen(variable, usual):
    return os.environ.get(variable, "").split() or list(usual)


@cache
def _code_of(packages):
    folders = (Path(find_spec(package).origin).parent for package in packages)
    return hashlib.sha256(b"".join(path.read_bytes() for each in folders for path in sorted(each.rglob("*.py"))))


def remembered(packages, inputs, work):
    """What the work gave before, if neither these inputs nor the code of these packages have changed."""
    key = hashlib.sha256(repr((_code_of(packages).digest(), inputs)).encode()).hexdigest()
    path = recordings_folder() / "remembered" / key
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(work()))
    return pickle.loads(path.read_bytes())


class Recording:
    def __init__(self, folder):
        self.name, self.folder, self._problems = folder.name, folder, {}
        self.truth = json.loads((folder / "truth.json").read_text())

    def problem(self, model, case=None):
        """A model as it is, or as calibrated from the logs in one of the cases."""
        if (model, case) not in self._problems:
            path = self.folder / MODELS[model]
            self._problems[model, case] = self._calibrated(path, case) if case else read_problem(path)
        return self._problems[model, case]

    def _calibrated(self, path, case):
        detectors = Detectors(self.folder, Random(f"{self.name} {case} {self.truth.get('draw')}"))
        CASES[case](detectors)
        with TemporaryDirectory() as name, chdir(name), redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            detectors.write(Path(name))
            arguments = ["events.csv", "--detectors", "detectors.csv", "--problem", str(path), "--out", "out.json"]
            app(["calibrate", *arguments], standalone_mode=False)
            return read_problem(Path("out.json"))

    def plan(self, model, case=None):
        problem = self.problem(model, case)
        return remembered(SOLVER_CODE, (problem_text(problem), REQUEST), lambda: solve(problem, REQUEST).timing())

    def predicted_delays_s(self, timing):
        """On the true traffic. The model has no seeds, so there is one."""
        return [flow(self._true_traffic, timing).forecast().delay_s]

    @cached_property
    def _true_traffic(self):
        return TrafficNetwork(self.problem("true"))

    def simulated_delays_s(self, timing):
        """On the true traffic, for each seed."""
        source = self.folder / f"{self.name}.csv"
        inputs = (source.read_bytes(), PERIODS, sorted(timing.settings.items()))
        return remembered(SUMO_CODE, (*inputs, SEEDS), lambda: simulate(source, timing))


def simulate(source, timing):
    imported = import_utdf(source)
    with (
        open_scenario(imported.network, imported.problems[0], PERIODS) as scenario,
        libsumo_in_this_process(),
    ):
        runs = scenario.run({"timing": timing}, SEEDS, cores=1)["timing"]
    return [fmean(trip.delay_s for trip in run.trips) for run in runs]


@cache
def recording(name):
    record(name, CORRIDORS.get(name), recordings_folder() / name)
    return Recording(recordings_folder() / name)


def corridors():
    return [recording(name) for name in chosen("CORRIDORS", CORRIDORS)]


class Accuracy(NamedTuple):
    gehs: list  # of every turn
    errors: dict  # of each link's speed, as a percentage
    worsening: dict  # by how many points each link's error has grown

    @classmethod
    def of(cls, recordings, model, case):
        gehs, errors, worsening = [], {}, {}
        for each in recordings:
            before, after = (_speed_errors(each.problem(model, step), each.truth) for step in (None, case))
            gehs += _gehs(each.problem(model, case), each.truth)
            errors |= {f"{each.name} {link}": error for link, error in after.items()}
            before = before or _speed_errors(each.problem("old"), each.truth)  # no model has the same posted speeds
            worsening |= {f"{each.name} {link}": error - before[link] for link, error in after.items()}
        return cls(gehs, errors, worsening)

    def figures(self):
        good = 100 * fmean(geh < GOOD_GEH for geh in self.gehs)
        if not self.errors:
            return good, None, 0, None, None
        worst = max(self.worsening, key=self.worsening.get)
        return good, median(self.errors.values()), len(self.errors), self.worsening[worst], worst


def _gehs(problem, truth):
    """A U-turn counts as a left, as it does for a detector. A turn that the problem lacks has no volume."""
    true_vph, found_vph = Counter(), Counter()
    for approach, turns in truth["volumes_vph"].items():
        for turn, vph in turns.items():
            true_vph[approach, LETTERS[turn]] += vph
    for approach in problem.approaches:
        for turn in approach.turns:
            found_vph[approach.id, LETTERS[turn.id]] += turn.volume_vph
    return [abs(found_vph[key] - vph) / math.sqrt(max(found_vph[key] + vph, 1) / 2) for key, vph in true_vph.items()]


def _speed_errors(problem, truth):
    true_kmh = truth["speeds_kmh"]
    return {a.id: 100 * abs(a.speed_kmh / true_kmh[a.id] - 1) for a in problem.approaches if a.id in true_kmh}


ACCURACY = ("Turns with GEH under 5, %", "Median speed error, %", "Links", "Most that a link worsened, points", "Link")


@needs_utdf(*CORRIDORS)
def calibrated_traffic():
    """Against the truth. No plan is made."""
    steps = [(model, case) for model in chosen("MODELS", MODELS) for case in (None, *chosen("CASES", CASES))]
    rows = ((*step, *Accuracy.of(corridors(), *step).figures()) for step in steps)
    table("The traffic that is learnt, over all corridors", ("Model", "Detectors", *ACCURACY), rows)

    outside = [Recording(path.parent) for path in sorted((SHARED / "logs" / "simulated").glob("*/truth.json"))]
    named = [*((f"{each.name}, recorded elsewhere", each) for each in outside), *((c.name, c) for c in corridors())]
    rows = ((name, *Accuracy.of([each], "old", "all").figures()) for name, each in named)
    for name, good, error, _, worsening, _ in table("The old model, all detectors", ("Recording", *ACCURACY), rows):
        target(f"{name}: turns with GEH under 5, %", good, least=93)
        target(f"{name}: median speed error, %", error, most=5)
        target(f"{name}: most that a link worsened, points", worsening, most=5)


class Figure(NamedTuple):
    """A mean over corridors. `by_corridor` holds each one's values by seed."""

    by_corridor: list

    @property
    def mean(self):
        return fmean(map(fmean, self.by_corridor))

    @property
    def ci95(self):
        """For these corridors and these plans: only the vehicles are random."""
        if not (freedom := sum(len(seeds) - 1 for seeds in self.by_corridor)):
            return None
        spread = math.sqrt(sum(variance(seeds) / len(seeds) for seeds in self.by_corridor))
        return t_95(freedom) * spread / len(self.by_corridor)

    def combined(self, other, combine):
        """Seed by seed."""
        pairs = zip(self.by_corridor, other.by_corridor, strict=True)
        return Figure([list(map(combine, ours, theirs)) for ours, theirs in pairs])

    def less(self, other):
        return self.combined(other, lambda ours, theirs: ours - theirs)

    def percent_of(self, whole):
        """The ratio of the means, made linear about its value so that it has an interval (the delta method)."""
        share, scale = self.mean / whole.mean, whole.mean
        return self.combined(whole, lambda ours, theirs: 100 * (share + (ours - share * theirs) / scale))

    def __str__(self):
        return f"{self.mean:.1f}" + ("" if self.ci95 is None else f" ± {self.ci95:.1f}")


def _gains(title, delays_s, cases):
    @cache
    def change(model, case=None):
        """In delay, as a percentage of that under the file's timing."""
        by_corridor = []
        for each in corridors():
            before_s, after_s = delays_s(each, as_timed(each.problem("true"))), delays_s(each, each.plan(model, case))
            by_corridor.append([100 * (a - b) / fmean(before_s) for a, b in zip(after_s, before_s, strict=True)])
        return Figure(by_corridor)

    def row(model, case):
        own = change(model, case)
        effect = own.less(change(model)) if case else None
        return model, case, *map(fmean, own.by_corridor), own, own.percent_of(change("true")), effect

    models = chosen("MODELS", LEAST_KEPT)
    steps = [("true", None), *((model, case) for case in (None, *chosen("CASES", cases)) for model in models)]
    headings = ("Model", "Detectors", *(each.name for each in corridors()), "Mean", "Gain kept, %", "By calibrating")
    for model, case, *_, kept, effect in table(title, headings, (row(*step) for step in dict.fromkeys(steps))):
        if case == "all" and model in LEAST_KEPT:
            target(f"{model}, all detectors: gain kept, %", kept.mean, least=LEAST_KEPT[model])
        if case and model in LEAST_KEPT:
            target(f"{model}, {case}: change in delay by calibrating, points", effect.mean, most=0)


@needs_utdf(*CORRIDORS)
def predicted_calibrated_plans():
    """Quick, but the delay model both makes the plans and judges them."""
    _gains("Change in delay by the delay model, on the true traffic, %", Recording.predicted_delays_s, CASES)


@needs_utdf(*CORRIDORS)
def calibrated_plans():
    _gains("Change in delay in SUMO, on the true traffic, %", Recording.simulated_delays_s, CASES_IN_SUMO)
