"""Writing controllers' events to a folder, as CSV with a table of their detectors."""

import csv
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import cast

from greenband_simulator.controller import Controller
from greenband_simulator.objects import catalogue as o
from greenband_simulator.unit.events import Event

_EVENT_COLUMNS = ("TimeStamp", "DeviceId", "EventId", "Parameter")
_DETECTOR_COLUMNS = ("DeviceId", "Phase", "Parameter", "Function")

_Row = tuple[str | int, ...]


class EventLog:
    """Logs from now on. The folder is made if need be, and a log that is there already is added to. Raises OSError."""

    def __init__(self, controllers: Mapping[str, Controller], folder: Path | str) -> None:
        self.events_path, self.detectors_path = Path(folder, "events.csv"), Path(folder, "detectors.csv")
        self._controllers = list(controllers.values())
        self._unwritten: list[_Row] = []
        Path(folder).mkdir(parents=True, exist_ok=True)
        detectors = [row for controller in self._controllers for row in _detectors(controller)]
        _write(self.detectors_path, "w", _DETECTOR_COLUMNS, detectors)
        for controller in self._controllers:
            controller.on_events(partial(self._keep, controller.id))
        self.flush()

    def flush(self) -> None:
        """Have every controller catch up, and write what has happened since the last time."""
        for controller in self._controllers:
            controller.present_s()
        _write(self.events_path, "a", _EVENT_COLUMNS, self._unwritten)
        self._unwritten.clear()

    def _keep(self, signal_id: str, event: Event) -> None:
        whole_s, tenths = divmod(round(event.local_s * 10), 10)
        stamp = f"{datetime.fromtimestamp(whole_s, UTC):%Y-%m-%d %H:%M:%S}.{tenths}"
        self._unwritten.append((stamp, signal_id, event.code, event.parameter))


def _detectors(controller: Controller) -> Iterable[_Row]:
    for channel in range(1, cast(int, controller.read(o.MAX_DETECTORS.name)) + 1):
        phase, options = (cast(int, controller.read(c.name, channel)) for c in (o.DETECTOR_PHASE, o.DETECTOR_OPTIONS))
        if phase in controller.cabinet.phases:
            yield controller.id, phase, channel, "Presence" if options & o.CALLS_AND_EXTENDS else "Advance"


def _write(path: Path, mode: str, columns: _Row, rows: Iterable[_Row]) -> None:
    with path.open(mode, encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        if not file.tell():
            writer.writerow(columns)
        writer.writerows(rows)
