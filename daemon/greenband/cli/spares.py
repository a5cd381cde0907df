"""`greenband spares`."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from greenband.cli.asking import ask
from greenband.cli.options import JsonOption, LastConfigOption, ReasonOption, StateOption
from greenband.cli.output import print_json, print_table, say
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import DaemonStatus, read_status

if TYPE_CHECKING:
    from greenband.control.policy.controllers import ControllerRecord, SavedSpare


def spares(
    state_dir: StateOption,
    restore: Annotated[
        str | None, typer.Option(metavar="SIGNAL", help="Hand this signal back, and put back what its spares held.")
    ] = None,
    reason: ReasonOption = "",
    config: LastConfigOption = None,
    json: JsonOption = False,
) -> None:
    """Show the timing that spare patterns held before Greenband wrote over them, or put it back.

    \b
    Examples:
      greenband spares --state-dir /var/lib/greenband
      greenband spares --state-dir /var/lib/greenband --restore 17
    """
    from greenband.control.commands import Restore
    from greenband.control.saving import read_saved

    folder = StateFolder(state_dir)
    status = read_status(folder)
    answer = None if restore is None else ask(folder, config, Restore(restore), reason)
    controllers = [(key, record) for key, record in read_saved(folder).controllers.items() if restore in (None, key)]
    found = [_row(key, record, saved, status) for key, record in controllers for saved in record.saved_spares]
    if json:
        print_json(found)
    elif found:
        print_table(("Signal", ">Pattern", "Overwritten", "Put back", "It held"), map(_cells, found))
    else:
        say("Greenband has written over nobody's timing.")
    if answer and not json:
        say(*answer.lines)


def _row(key: str, record: "ControllerRecord", saved: "SavedSpare", status: DaemonStatus) -> dict[str, Any]:
    pattern = saved.pattern
    return {
        "signal": key,
        "pattern": saved.spare,
        "overwritten_at": datetime.fromtimestamp(round(saved.at_s), status.zone).isoformat(),
        "put_back": record.holds(saved),
        "cycle_s": pattern.cycle_s,
        "offset_s": pattern.offset_s,
        "sequence_number": pattern.sequence,
        "sequence": [[phase for phase in ring if phase in pattern.splits] for ring in saved.row],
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
