"""The solver's child process: a pickled job on standard input, pickled reports on standard output."""

import math
import os
import pickle
import signal
import sys
import time

from greenband.optimizer.children.methods import Run, load_libraries
from greenband.optimizer.effort import Effort
from greenband.optimizer.job import Job, Ready, Remark, Report

_ORPHAN_GRACE_S = 5
_ORPHAN_START_S = 60


def main() -> None:
    reports = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # GLPK prints its last words to standard output

    def report(message: Ready | Report) -> None:
        pickle.dump(message, reports)
        reports.flush()

    job: Job = pickle.load(sys.stdin.buffer)
    _end_after(job.deadline_s, _ORPHAN_START_S)
    try:
        load_libraries(job)
        late_s = max(time.monotonic() - job.ready_by_s, 0.0)
        _end_after(job.deadline_s, late_s + _ORPHAN_GRACE_S)
        report(Ready(late_s))
        effort = Effort.of_work(job.work or 0) if job.deadline_s is None else Effort.until(job.deadline_s + late_s)
        Run(job, effort, report).solve()
    except Exception as error:
        report(Remark(f"The solver failed: {type(error).__name__}: {error}", is_fault=True))
    os._exit(0)  # freeing a large model object by object would eat into the budget


def _end_after(deadline_s: float | None, grace_s: float) -> None:
    """If the parent dies while GLPK is stuck, nothing else would end this process."""
    if deadline_s is not None:
        signal.alarm(max(math.ceil(deadline_s + grace_s - time.monotonic()), _ORPHAN_GRACE_S))


if __name__ == "__main__":
    main()
