"""What an engineer needs to judge a waiting plan, against the timing that runs now.

For a city this takes hundreds of runs of the traffic model. They are made in a child process, so that they take
neither time nor memory from the control loop.
"""

import os
import pickle
import subprocess
import sys
from typing import NamedTuple

from greenband.control.policy.snapshot import Snapshot, fitting_speeds
from greenband.control.policy.state import PendingPlan
from greenband.report.changes import Changes, changes_of
from greenband.report.retiming import Retiming
from greenband.report.sheet import SheetRow, sheet_rows
from greenband.report.summary import Summary, summary_of
from greenband.timing.bands import Timing, as_timed
from greenband.timing.plan import make_plan
from greenband.timing.problem import Problem

_LONGEST_S = 900


class Proposed(NamedTuple):
    problem: Problem  # holds the timing that runs now
    timing: Timing


class Review(NamedTuple):
    summary: Summary
    moves: list[tuple[SheetRow, float]]  # each with its worth, the most valuable first
    changes: Changes


def proposed(group: Snapshot, pending: PendingPlan) -> Proposed | None:
    """What approving the plan would command. A signal that cannot take part stays as it is."""
    if not (group.problem and pending.plan):
        return None
    running, planned = as_timed(group.problem).settings, group.settings_under(pending)
    settings = {key: planned.get(key, setting) for key, setting in running.items()}
    return Proposed(group.problem, Timing(settings, fitting_speeds(group.problem, pending.plan)))


def review(proposal: Proposed) -> Review:
    from greenband.optimizer.delay.changes import move_worths  # these load numpy
    from greenband.traffic.forecasts import Forecaster

    problem, timing = proposal
    plan = make_plan(problem, timing, "")
    retiming = Retiming(problem, Forecaster(problem).added_to(plan) if problem.has_volumes else plan)
    rows = [row for row in sheet_rows(retiming) if row.changes]
    moves = zip(rows, move_worths(problem, timing, [row.id for row in rows]), strict=True)
    return Review(summary_of([retiming]), sorted(moves, key=lambda move: -move[1]), changes_of(retiming, most_first=0))


def review_in_child(proposal: Proposed) -> Review:
    """Raises OSError or SubprocessError."""
    done = subprocess.run(
        [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"],
        input=pickle.dumps(proposal),
        capture_output=True,
        check=True,
        timeout=_LONGEST_S,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    found: Review = pickle.loads(done.stdout)
    return found


def _serve() -> None:
    pickle.dump(review(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
