"""`greenband probe`."""

from typing import Annotated

import typer

from greenband.cli.asking import allow_open_files
from greenband.cli.options import ConfigOption, JsonOption
from greenband.cli.output import pattern_cell, print_json, print_table, say
from greenband.files.errors import FailureError, InputError
from greenband.files.words import counted, ranges

_TAKEN_AS = {True: "actuated", False: "pretimed", None: None}


def probe(
    config: ConfigOption,
    signals: Annotated[
        list[str] | None, typer.Option("--signal", metavar="ID", help="Only this one. Repeatable.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Read each controller once, and say what would stop Greenband from controlling it. Writes nothing.

    Exits with 1 if anything would.

    \b
    Example:
      greenband probe --config site/site.toml --signal 17
    """
    import asyncio

    from greenband.control.clock import Clock
    from greenband.control.field.probe import probe_site
    from greenband.site.load import load_config
    from greenband.site.model import require_known

    loaded = load_config(config)
    try:
        for signal_id in signals or ():
            require_known("", signal_id, loaded.site.signals, "signal")
    except ValueError as error:
        raise InputError("--signal", str(error)) from None
    allow_open_files(len(loaded.addresses))
    findings = asyncio.run(probe_site(loaded, list(dict.fromkeys(signals or loaded.site.signals)), Clock()))
    if json:
        print_json([finding.model_dump(mode="json") for finding in findings])
    else:
        headings = (
            "Signal",
            "Address",
            ">Trip ms",
            ">Clock s",
            ">Pattern",
            ">Cycle s",
            ">Offset s",
            "Splits s",
            "Taken as",
            ">Lease s",
            "Usable spares",
        )
        rows = [
            (
                *(f.id, f.address, f.round_trip_ms if f.reachable else "no answer", f.clock_error_s),
                pattern_cell(f.running),
                *(f.cycle_s, f.offset_s, " ".join(f"{phase}:{split_s}" for phase, split_s in f.splits_s.items())),
                *(_TAKEN_AS[f.actuated], f.backup_s, ranges(f.usable_spares)),
            )
            for f in findings
        ]
        print_table(headings, rows)
        for finding in findings:
            for label, texts in (("STOPS CONTROL", finding.obstacles), ("Note", finding.notes)):
                for text in texts:
                    say(f'{label}: signal "{finding.id}" {text}.')
    if unready := [finding for finding in findings if finding.obstacles]:
        raise FailureError(
            f"{len(unready)} of {counted(len(findings), 'controller')} cannot be controlled as things stand."
        )
    if not json:
        say("Nothing would stop control. Offset references cannot be read: check them at the cabinets.")
