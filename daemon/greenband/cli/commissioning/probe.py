"""`greenband probe`."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from datetime import datetime
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

from greenband.cli.asking import allow_open_files
from greenband.cli.commissioning.watching import CyclesOption, progress_bar, run_to_the_end
from greenband.cli.options import ConfigOption, JsonOption
from greenband.cli.output import complain, pattern_cell, print_json, print_table, say
from greenband.files.errors import FailureError, InputError
from greenband.files.text import write_text
from greenband.files.words import counted, listed, ranges

if TYPE_CHECKING:
    from greenband.commissioning.probe import Finding

_TAKEN_AS = {True: "actuated", False: "pretimed", None: None}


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
    """
    from greenband.commissioning.probe import Options, probe_site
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
    chosen = list(dict.fromkeys(signals or loaded.site.signals))
    options = Options(
        watch, trial, cycles, [] if save else None, warn=lambda key, text: complain(f'Signal "{key}" {text}.')
    )
    with progress_bar(chosen) if watch or trial else nullcontext(options.progress) as progress:
        findings = run_to_the_end(probe_site(loaded, chosen, Clock(), options._replace(progress=progress)))
    if json:
        print_json([finding.model_dump(mode="json") for finding in findings])
    else:
        _print(findings)
    if save and options.recordings:
        _save(save, loaded.site.time_zone, sorted(options.recordings, key=lambda each: chosen.index(each["id"])))
    if unready := [finding for finding in findings if finding.obstacles]:
        raise FailureError(
            f"{len(unready)} of {counted(len(findings), 'controller')} cannot be controlled as things stand."
        )
    if not json and trial:
        say("Nothing would stop control. Each controller that was tried ran the copy as its own, and was handed back.")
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
