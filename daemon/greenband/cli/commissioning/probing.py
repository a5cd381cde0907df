"""`greenband probe`, and the wait while lamps are watched, which `discover` shares."""

import signal
import sys
from collections import defaultdict
from collections.abc import Collection, Coroutine, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar
from zoneinfo import ZoneInfo

import typer

from greenband.cli.options import ConfigOption, JsonOption
from greenband.cli.output import complain, pattern_cell, print_json, print_table, say
from greenband.cli.resources import allow_open_files
from greenband.files.errors import FailureError, InputError
from greenband.files.text import write_text
from greenband.files.words import counted, listed, ranges

if TYPE_CHECKING:
    from greenband.commissioning.observing import ProgressBar
    from greenband.commissioning.probe import Finding

_TAKEN_AS = {True: "actuated", False: "pretimed", None: None}
_STEPS = {True: "yes", False: "NO", None: "not tried"}
CyclesOption = Annotated[
    int, typer.Option(metavar="N", min=3, max=100, help="Watch a signal's lamps for at most this many cycles.")
]
_Result = TypeVar("_Result")
_LINES = 10  # that are printed in all, where there is no terminal to draw a bar on


def probe(
    config: ConfigOption,
    signals: Annotated[
        list[str] | None, typer.Option("--signal", metavar="ID", help="Only this one. Repeatable.")
    ] = None,
    watch: Annotated[bool, typer.Option("--watch", help="Also check each offset reference against the lamps.")] = False,
    trial: Annotated[
        bool,
        typer.Option("--trial", help="WRITES: command a copy of the running pattern, watch the lamps, and hand back."),
    ] = False,
    cycles: CyclesOption = 8,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FILE.json", help="Save the controllers' answers, for greenband-sim to replay."),
    ] = None,
    card: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a card to print for each cabinet.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Read each controller once, and say what would stop Greenband from controlling it.

    It also says which controllers count vehicles, and where their own schedules differ from the site's
    periods. Exits with 1 if anything would stop control. Nothing is written without --trial. A daemon that
    is observing the same controllers takes a trial for another system, and raises an alarm while it lasts.

    \b
    Examples:
      greenband probe --config site/site.toml --watch
      greenband probe --config site/site.toml --signal 17 --trial
      greenband probe --config site/site.toml --card cards.html
    """
    from greenband.commissioning.probe import Options, cabinet_cards, probe_site
    from greenband.control.clock import Clock
    from greenband.site.load import load_config
    from greenband.site.model import require_known

    loaded = load_config(config)
    try:
        for signal_id in signals or ():
            require_known("", signal_id, loaded.site.signals, "signal")
    except ValueError as error:
        raise InputError("--signal", str(error)) from None
    allow_open_files(len(loaded.addresses))
    if save and (save.exists() or not save.parent.is_dir()):
        raise InputError(
            save, "already exists; choose another name" if save.exists() else "is in no folder that exists"
        )
    if card and not (card.suffix.lower() in (".html", ".htm") and card.parent.is_dir()):
        raise InputError(card, "must be an .html file in a folder that exists")
    chosen = list(dict.fromkeys(signals or loaded.site.signals))
    options = Options(
        watch, trial, cycles, [] if save else None, warn=lambda key, text: complain(f'Signal "{key}" {text}.')
    )
    with progress_bar() as progress:
        findings = run_to_the_end(probe_site(loaded, chosen, Clock(), options._replace(progress=progress)))
    if json:
        print_json([finding.model_dump(mode="json") for finding in findings])
    else:
        _print(findings)
    if trial and not json:
        say("", *map(_trial_line, findings), "")
    if card:
        write_text(card, cabinet_cards(loaded.site, findings))
        complain(f"Wrote {card}. Print it, and leave each card in its cabinet.")
    if save and options.recordings:
        _save(save, loaded.site.time_zone, sorted(options.recordings, key=lambda each: chosen.index(each["id"])))
    if unready := [finding for finding in findings if finding.obstacles]:
        raise FailureError(
            f"{len(unready)} of {counted(len(findings), 'controller')} cannot be controlled as things stand."
        )
    if not json and trial:
        passed = sum(bool(finding.trial_passed) for finding in findings)
        say(f"The trial passed at {passed} of {counted(len(findings), 'controller')}. Nothing would stop control.")
    elif not json:
        unchecked = "--trial shows" if watch else "--watch checks the offset references, and --trial shows"
        say(f"Nothing would stop control, as far as reading can tell. {unchecked} whether writes are taken and obeyed.")


def _print(findings: Sequence["Finding"]) -> None:
    headings = ("Signal", "Address", ">Trip ms", ">Clock s", ">Pattern", ">Cycle s", ">Offset s", "Splits s")
    rows = [
        (
            *(f.id, f.address, f.round_trip_ms if f.reachable else "no answer", f.clock_error_s),
            pattern_cell(f.running),
            *(f.cycle_s, f.offset_s, " ".join(f"{phase}:{split_s}" for phase, split_s in f.splits_s.items())),
            *(_TAKEN_AS[f.actuated], f.backup_s, ranges(f.usable_spares)),
        )
        for f in findings
    ]
    print_table((*headings, "Taken as", ">Lease s", "Usable spares"), rows)
    for finding in findings:
        fits = [f"shows lamps that fit {' or '.join(finding.references_seen)}"] if finding.references_seen else []
        for label, texts in (("STOPS CONTROL", finding.obstacles), ("Note", (*fits, *finding.notes))):
            for text in texts:
                say(f'{label}: signal "{finding.id}" {text}.')
    for text in dict.fromkeys(text for finding in findings for text in finding.schedule_differences):
        say(f"SCHEDULE: {text}")
    _print_counting(findings)
    by_make = defaultdict(list)
    for finding in (each for each in findings if each.match_by_hand):
        by_make[finding.make or "make unknown", finding.match_by_hand].append(finding.id)
    for (make, settings), keys in by_make.items():
        say(f"MATCH BY HAND at {listed(keys)} ({make}). Each spare must agree with its base patterns in {settings}.")


def _trial_line(finding: "Finding") -> str:
    """One line that can be filed as the record of a signal's trial."""
    name, steps = f'signal "{finding.id}"', finding.trial
    if not (steps and steps.spare):
        reasons = (*finding.obstacles, *(note for note in finding.notes if note.startswith("was not tried")))
        return f"TRIAL NOT MADE  {name} {reasons[0]}. Nothing was written."
    outcomes = {
        "written": steps.written,
        "obeyed": steps.obeyed,
        "same lamps": steps.same_lamps,
        "restored": steps.restored,
    }
    return (
        f"TRIAL {'PASSED' if finding.trial_passed else 'FAILED':<10}{name}, {steps.began_at:%Y-%m-%d %H:%M}, "
        f"pattern {steps.pattern} in spare {steps.spare}: "
        f"{', '.join(f'{step} {_STEPS[outcome]}' for step, outcome in outcomes.items())}."
    )


def _print_counting(findings: Sequence["Finding"]) -> None:
    alike = defaultdict(list)
    for finding in findings:
        if finding.counting_detectors:
            every = f"{finding.count_period_s} s" if finding.count_period_s else "cycle"
            alike[f"detectors {ranges(finding.counting_detectors)}, every {every}"].append(finding.id)
        elif finding.why_no_counts:
            alike[f"none, since the controller {finding.why_no_counts}"].append(finding.id)
    for text, keys in alike.items():
        say(f"Counts at {listed(keys)}: {text}.")


def _save(path: Path, time_zone: str, recordings: Sequence[dict[str, Any]]) -> None:
    saved_at = datetime.now(ZoneInfo(time_zone)).isoformat(timespec="seconds")
    write_text(
        path, dumps({"format": 1, "saved_at": saved_at, "time_zone": time_zone, "controllers": recordings}) + "\n"
    )
    complain(f"Wrote {path}, which holds no address and no secret. To replay it: greenband-sim {path}")


@contextmanager
def progress_bar() -> Iterator["ProgressBar"]:
    """It appears when the watch begins, and may end early, since most signals need only a few cycles."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    from greenband.commissioning.observing import ProgressBar
    from greenband.commissioning.starter import minutes

    on_terminal = sys.stderr.isatty()
    columns = (BarColumn(), TaskProgressColumn(), TimeElapsedColumn())

    class Shown(ProgressBar):
        def __init__(self) -> None:
            self._done: dict[str, float] = {}
            self._lines = 0

        def begin(self, signal_ids: Collection[str], usual_s: float, longest_s: float) -> None:
            length = f"about {minutes(usual_s)}, and at most {minutes(longest_s)}"
            complain(f"Watching the lamps of {counted(len(signal_ids), 'signal')}. This takes {length}.")
            self._done = dict.fromkeys(signal_ids, 0.0)
            bar.add_task("", total=1)
            if on_terminal:
                bar.start()

        def advance(self, signal_id: str, share: float) -> None:
            if signal_id not in self._done:
                return
            self._done[signal_id] = share
            total = sum(self._done.values()) / len(self._done)
            bar.update(bar.task_ids[0], completed=total)
            if not on_terminal and (lines := int(_LINES * total)) > self._lines:
                self._lines = lines
                complain(f"[{'#' * lines:<{_LINES}}] {total:.0%}")

    bar = Progress(*columns, console=Console(stderr=True), transient=True)
    try:
        yield Shown()
    finally:
        if on_terminal:
            bar.stop()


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
