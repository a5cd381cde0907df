"""`greenband spares`."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from greenband.cli.asking import carry_out
from greenband.cli.options import JsonOption, LastConfigOption, StateOption
from greenband.cli.output import print_json, print_table, say
from greenband.control.state_folder import StateFolder
from greenband.control.status import DaemonStatus, read_status
from greenband.files.errors import FailureError, InputError

if TYPE_CHECKING:
    from pathlib import Path

    from greenband.control.policy.controllers.memory import ControllerMemory, Kept


def spares(
    state_dir: StateOption,
    restore: Annotated[
        str | None, typer.Option(metavar="SIGNAL", help="Hand this signal back, and put back what its spares held.")
    ] = None,
    config: LastConfigOption = None,
    json: JsonOption = False,
) -> None:
    """Show the timing that spare patterns held before Greenband wrote over them, or put it back.

    \b
    Examples:
      greenband spares --state-dir /var/lib/greenband
      greenband spares --state-dir /var/lib/greenband --restore 17
    """
    from greenband.control.store.remembering import on_record

    folder = StateFolder(state_dir)
    status = read_status(folder)
    if restore is not None:
        _restore(folder, status, restore, config)
    controllers = on_record(state_dir).controllers.items()
    found = [
        _row(key, known, kept, status) for key, known in controllers for kept in known.kept if restore in (None, key)
    ]
    if json:
        print_json(found)
    elif found:
        print_table(("Signal", ">Pattern", "Overwritten", "Put back", "It held"), map(_cells, found))
    else:
        say("Greenband has written over nobody's timing.")
    if restore is not None and not json:
        say("Give the signal other spare_patterns, reload, and then `greenband resume`. Until then it gets no plan.")


def _restore(folder: StateFolder, status: DaemonStatus, key: str, config: "Path | None") -> None:
    from greenband.control.store.remembering import on_record

    def waiting() -> list[int]:
        known = on_record(folder.path).controllers[key]
        latest = {kept.spare: kept for kept in known.kept}
        return [spare for spare, kept in latest.items() if not _is_back(known, kept)]

    known = on_record(folder.path).controllers.get(key)
    if not (known and known.kept):
        raise InputError("--restore", f'Greenband has written over no timing at a signal "{key}"')
    if status.mode == "observe":
        raise FailureError("In observe mode nothing is written. Enter the timing at the controller instead.")
    group = next((each.group for each in status.controllers if each.id == key), "")
    carry_out(folder, config, folder.restore, key, lambda now: not now.busy, group)
    if left := waiting():
        raise FailureError(
            f'Pattern {left[0]} of signal "{key}" is not back yet. A running daemon puts it back as soon as the '
            "controller is available and has left that pattern, if it is still a spare that holds Greenband's timing."
        )


def _is_back(known: "ControllerMemory", kept: "Kept") -> bool:
    return known.tables is not None and known.tables.patterns.get(kept.spare) == kept.pattern


def _row(key: str, known: "ControllerMemory", kept: "Kept", status: DaemonStatus) -> dict[str, Any]:
    pattern = kept.pattern
    return {
        "signal": key,
        "pattern": kept.spare,
        "overwritten_at": datetime.fromtimestamp(round(kept.at_s), status.zone).isoformat(),
        "put_back": _is_back(known, kept),
        "cycle_s": pattern.cycle_s,
        "offset_s": pattern.offset_s,
        "sequence_number": pattern.sequence,
        "sequence": [[phase for phase in ring if phase in pattern.splits] for ring in kept.row],
        "splits_s": {phase: split.time_s for phase, split in pattern.splits.items()},
        "split_modes": {phase: split.mode for phase, split in pattern.splits.items()},
        "coordinated_phases": [phase for phase, split in pattern.splits.items() if split.coordinated],
    }


def _cells(row: dict[str, Any]) -> tuple[object, ...]:
    splits = " ".join(f"{phase}:{split_s}" for phase, split_s in row["splits_s"].items())
    order = " / ".join(" ".join(map(str, ring)) for ring in row["sequence"])
    held = f"cycle {row['cycle_s']} s, offset {row['offset_s']} s, splits {splits}, "
    held += f"sequence {row['sequence_number']} ({order})"
    return row["signal"], row["pattern"], row["overwritten_at"][:16].replace("T", " "), "yes" * row["put_back"], held
