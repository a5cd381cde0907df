"""The daemon's status page."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from markupsafe import Markup

from greenband.control.journal import read_entries
from greenband.control.lamps.judging import Window
from greenband.control.status.bands import Shown
from greenband.control.status.model import SEEN, ControllerStatus, DaemonStatus
from greenband.files.errors import InputError
from greenband.files.words import listed
from greenband.report.drawing.diagram import diagrams
from greenband.report.drawing.marks import BY_STATE, UNCHANGED, Mark
from greenband.report.drawing.network_map import Maps, network_maps
from greenband.report.notes import Notes
from greenband.report.rendering import render
from greenband.report.retiming import View, given_up
from greenband.report.units import FEET, METRES, Units
from greenband.site.model import Site
from greenband.timing.notes import early_ends
from greenband.web.snapshot import Snapshot
from greenband_drivers.records import FLASH, FREE

_TITLES = {"own": "Controllers' own timing", "commanded": "Plan in force", "advised": "Advised, not commanded"}
_WELL = ("in step", "in transition", "own plan", "reading", "being edited")
_DECISIONS = 15


class _Drawing(NamedTuple):
    timings: tuple[Shown, ...]
    units: Units
    figures: list[Markup]
    remarks: Notes  # on the plan in force


class _Decision(NamedTuple):
    at: datetime
    subject: str
    text: str
    failed: bool


class StatusPage:
    """Draws a group again only when its timing has changed, and keeps no drawing but the latest."""

    def __init__(self, state_folder: Path) -> None:
        self._state_folder = state_folder
        self._drawings: dict[str, _Drawing] = {}
        self._mapped: tuple[Site, Maps] | None = None

    def html(self, snapshot: Snapshot) -> str:
        status, units = snapshot.status, FEET if snapshot.site.web.units == "feet" else METRES
        self._drawings = {group: self._drawing(group, timings, units) for group, timings in snapshot.timings.items()}
        try:
            decisions, journal_fault = self._decisions(status), None
        except InputError as error:
            decisions, journal_fault = [], str(error)
        return render(
            "status.html.j2",
            status=status,
            ailment=snapshot.ailment(),
            maps=self._maps(snapshot.site, units),
            dots={
                each.id: _dot(each)
                for each in sorted(status.controllers, key=lambda each: each.state not in _WELL)  # trouble on top
                if each.id in snapshot.site.signals
            },
            map_key=list(_map_key(status)),
            controllers=sorted(status.controllers, key=lambda controller: controller.state in _WELL),
            well=_WELL,
            seen=SEEN,
            patterns={FREE: "free", FLASH: "flash"},
            decisions=decisions,
            journal_fault=journal_fault,
            plans={group: {shown.kind: shown.plan for shown in each} for group, each in snapshot.timings.items()},
            drawings=self._drawings,
        )

    def _maps(self, site: Site, units: Units) -> Maps:
        if not (self._mapped and self._mapped[0] is site):
            self._mapped = site, network_maps(list(site.signals.values()), site.arterials, units)
        return self._mapped[1]

    def _drawing(self, group: str, timings: tuple[Shown, ...], units: Units) -> _Drawing:
        timings = tuple(map(_in_whole_seconds, timings))
        known = self._drawings.get(group)
        if known and (known.timings, known.units) == (timings, units):
            return known
        views = [
            View(_TITLES[shown.kind], shown.problem, shown.timing, shown.observed, given_up(shown.plan))
            for shown in timings
        ]
        figures = [render("diagram.svg.j2", diagram=each) for each in diagrams(views, units, {})]
        in_force = [view for view, shown in zip(views, timings, strict=True) if shown.kind == "commanded"]
        remarks = Notes.of(text for view in in_force for text in early_ends(view.problem, view.timing))
        return _Drawing(timings, units, figures, remarks)

    def _decisions(self, status: DaemonStatus) -> list[_Decision]:
        entries = read_entries(self._state_folder, limit=_DECISIONS, kinds=("decided", "failed"), details=False)
        return [
            _Decision(
                datetime.fromtimestamp(entry.at_s, status.zone), entry.subject, entry.text, entry.kind == "failed"
            )
            for entry in reversed(entries)
        ]


def _dot(controller: ControllerStatus) -> tuple[Mark, str]:
    name = " ".join(filter(None, (controller.id, controller.name)))
    return BY_STATE.get(controller.state, UNCHANGED), f"{name}: {controller.state}. {controller.detail or ''}".strip()


def _map_key(status: DaemonStatus) -> Iterator[tuple[Mark, str]]:
    """The states that are on the map, with the signals in each that is not well."""
    for state in dict.fromkeys([*BY_STATE, *(each.state for each in status.controllers)]):
        if ids := [each.id for each in status.controllers if each.state == state]:
            yield BY_STATE.get(state, UNCHANGED), f"{len(ids)} {state}" + ("" if state in _WELL else f": {listed(ids)}")


def _in_whole_seconds(shown: Shown) -> Shown:
    """Each look at the lamps finds their edges a fraction of a second elsewhere, which is no reason to draw again."""
    observed = {
        key: {phase: Window(round(green.start_s), round(green.end_s)) for phase, green in greens.items()}
        for key, greens in shown.observed.items()
    }
    return shown._replace(observed=observed)
