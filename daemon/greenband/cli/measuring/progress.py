"""Showing how far the measuring has got."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from greenband.cli.output import complain

_LINES = 10  # that are printed in all, where there is no terminal to draw a bar on
_QUIET_S = 2  # so that a short run prints none


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    columns = (TextColumn("Measuring"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    on_terminal, printed, started_s = sys.stderr.isatty(), 0, time.monotonic()
    with Progress(*columns, console=Console(stderr=True), disable=not on_terminal, transient=True) as bar:
        task = bar.add_task("", total=1)

        def advance(share: float) -> None:
            nonlocal printed
            bar.update(task, completed=share)
            if not on_terminal and (lines := int(_LINES * share)) > printed and time.monotonic() > started_s + _QUIET_S:
                printed = lines
                complain(f"[{'#' * lines:<{_LINES}}] {share:.0%}")

        yield advance
