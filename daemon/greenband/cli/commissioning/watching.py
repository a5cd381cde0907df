"""What `probe` and `discover` share: waiting while the lamps are watched."""

import signal
import sys
from collections.abc import Callable, Collection, Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any, TypeVar

import typer

from greenband.cli.output import complain
from greenband.files.words import counted

CyclesOption = Annotated[
    int, typer.Option(metavar="N", min=3, max=100, help="Watch a signal's lamps for at most this many cycles.")
]
_Result = TypeVar("_Result")
_LINES = 10  # that are printed in all, where there is no terminal to draw a bar on


@contextmanager
def progress_bar(signal_ids: Collection[str]) -> Iterator[Callable[[str, float], None]]:
    """Yields what to tell a signal's id and how far on it is. The bar may end early: most need only a few cycles."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    done = dict.fromkeys(signal_ids, 0.0)
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    on_terminal, printed = sys.stderr.isatty(), 0
    title = f"Watching the lamps of {counted(len(done), 'signal')}"
    with Progress(*columns, console=Console(stderr=True), disable=not on_terminal, transient=True) as bar:
        task = bar.add_task(title, total=len(done))
        if not on_terminal:
            complain(f"{title}, which takes a few cycles.")

        def advance(key: str, share: float) -> None:
            nonlocal printed
            done[key] = share
            total = sum(done.values())
            bar.update(task, completed=total)
            if not on_terminal and (lines := int(_LINES * total / len(done))) > printed:
                printed = lines
                complain(f"[{'#' * lines:<{_LINES}}] {total / len(done):.0%}")

        yield advance


def run_to_the_end(work: Coroutine[Any, Any, _Result]) -> _Result:
    """A closed terminal or a `kill` ends it as Ctrl-C does, so that a trial is still handed back."""
    import asyncio

    async def guarded() -> _Result:
        loop, task = asyncio.get_running_loop(), asyncio.ensure_future(work)

        def stop() -> None:
            if not task.cancelling():
                task.cancel()
            with suppress(OSError):
                complain("Stopping. Any controller under trial is first handed back and has its spare put back.")

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            loop.add_signal_handler(number, stop)
        return await task

    try:
        return asyncio.run(guarded())
    except asyncio.CancelledError:
        raise typer.Abort from None
