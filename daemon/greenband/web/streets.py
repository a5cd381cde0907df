"""The site's streets by name, with their map and their time-space diagrams."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from markupsafe import Markup

from greenband.control.lamps.judging import Window
from greenband.control.status.bands import Shown
from greenband.files.streets import street_key
from greenband.report.drawing.diagram import diagrams
from greenband.report.drawing.network_map import Maps, network_maps
from greenband.report.notes import Notes
from greenband.report.rendering import render
from greenband.report.retiming import View, given_up
from greenband.report.streets import Names, Street, streets_of
from greenband.report.units import FEET, METRES, Units
from greenband.site.model import Site
from greenband.timing.notes import early_ends
from greenband.timing.problem import Arterial

_MAP_WIDTH = 650  # of its column on a desktop
_TITLES = {"own": "Controllers' own timing", "commanded": "Plan in force", "advised": "Advised, not commanded"}


class NamedStreet(NamedTuple):
    """All the stretches that go by one name, whichever groups they are in."""

    name: str
    signals: list[str]  # in street order


class Streets:
    def __init__(self, site: Site, period_id: str | None) -> None:
        self.site, self.period_id = site, period_id
        self._arterials = _every_arterial(site, period_id)
        self._by_key: dict[str, NamedStreet] = {}
        for section in (each for stretch in streets_of(self._arterials) for each in stretch.sections):
            name = Street((section,)).name
            street = self._by_key.setdefault(street_key(name), NamedStreet(name, []))
            street.signals.extend(key for key in dict.fromkeys(section.signals) if key not in street.signals)

    def named(self, name: str) -> NamedStreet | None:
        return self._by_key.get(street_key(name))

    @cached_property
    def all(self) -> list[NamedStreet]:
        return sorted(self._by_key.values(), key=lambda street: street.name.casefold())

    def through(self, signals: Sequence[str]) -> list[NamedStreet]:
        return [street for street in self.all if not set(signals).isdisjoint(street.signals)]

    @cached_property
    def maps(self) -> Maps:
        return network_maps(list(self.site.signals.values()), self._arterials, units_of(self.site), _MAP_WIDTH)


def units_of(site: Site) -> Units:
    return FEET if site.web.units == "feet" else METRES


def _every_arterial(site: Site, period_id: str | None) -> list[Arterial]:
    """Those of the period in force, and any of another period that joins other signals."""
    periods = sorted((None, *site.periods), key=lambda period: (period and period.id) != period_id)
    found: dict[str, Arterial] = {}
    joined: set[frozenset[str]] = set()
    for period in periods:
        arterials = site.arterials_in(period).values()
        links = {each.id: set(map(frozenset, pairwise(each.signals))) for each in arterials}
        found |= {each.id: each for each in arterials if each.id not in found and not links[each.id] <= joined}
        joined = joined.union(*links.values())
    return list(found.values())


class Drawing(NamedTuple):
    figures: list[Markup]
    remarks: Notes  # on the plan in force


def draw(street: NamedStreet, timings: Sequence[Shown], units: Units) -> Drawing:
    """One group's part of a street, with a panel for each of its timings."""

    def is_part(stretch: Street) -> bool:
        return street_key(street.name) in map(street_key, stretch.names)

    views = [
        View(_TITLES[each.kind], each.problem, each.timing, each.observed, given_up(each.plan)) for each in timings
    ]
    figures = [render("diagram.svg.j2", diagram=each) for each in diagrams(views, units, {}, is_part)]
    notes: list[str] = []
    for shown in (each for each in timings if each.kind == "commanded"):
        names = Names(shown.problem, {})
        sections = tuple(section for stretch in filter(is_part, names.streets) for section in stretch.sections)
        notes += map(names.in_words, early_ends(shown.problem.model_copy(update={"arterials": sections}), shown.timing))
    return Drawing(figures, Notes.of(notes))


def as_drawn(shown: Shown) -> Shown:
    """Each look at the lamps finds their edges a fraction of a second elsewhere, which is no reason to draw again."""
    observed = {
        key: {phase: Window(round(green.start_s), round(green.end_s)) for phase, green in greens.items()}
        for key, greens in shown.observed.items()
    }
    return shown._replace(observed=observed)
