"""The solver's child process: a pickled job on standard input, pickled reports on standard output."""

import math
import os
import pickle
import signal
import sys
import time

from greenband.optimizer.children.methods import Run
from greenband.optimizer.effort import Effort
from greenband.optimizer.job import Job, Remark, Report

_ORPHAN_GRACE_S = 5


def main() -> None:
    reports = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # GLPK prints its last words to standard output

    def report(message: Report) -> None:
        pickle.dump(message, reports)
        reports.flush()

    job: Job = pickle.load(sys.stdin.buffer)
    if job.deadline_s is None:
        effort = Effort.of_work(job.work or 0)
    else:
        effort = Effort.until(job.deadline_s)
        # If the parent dies while GLPK is stuck, nothing else would end this process.
        signal.alarm(max(0, math.ceil(job.deadline_s - time.monotonic())) + _ORPHAN_GRACE_S)
    try:
        Run(job, effort, report).solve()
    except Exception as error:
        report(Remark(f"The solver failed: {type(error).__name__}: {error}", is_fault=True))
    os._exit(0)  # freeing a large model object by object would eat into the budget


if __name__ == "__main__":
    main()
