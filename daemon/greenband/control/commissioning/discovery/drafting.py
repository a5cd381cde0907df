"""The text of a site, from a streets file and what was learnt; and what is left for the engineer to check."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from typing import Any

from greenband.control.commissioning.discovery.learning import Learnt
from greenband.control.commissioning.discovery.periods import DAYS_AHEAD, Table, cycle_of, groups_of, periods_of
from greenband.files.words import listed
from greenband.site.starter import render
from greenband.site.starting.streets_file import Stop, Streets
from greenband.timing.rings import phases_of

_USUAL_PHASES = (2, 6)  # outbound and inbound


class Draft:
    def __init__(self, name: str, time_zone: str, streets: Streets, learnt: Mapping[str, Learnt], today: date) -> None:
        self._name, self._time_zone, self._streets, self._learnt = name, time_zone, streets, learnt
        self.doubts = [f'Signal "{key}" {doubt}.' for key, each in learnt.items() for doubt in each.doubts]
        self.doubts += self._alike_references()
        self.arterials = [self._arterial(street, stops) for street, stops in streets.stops.items()]
        self.doubts += self._shared_phases()
        self.periods = self._periods(today)
        self._groups = [] if self.periods else self._running_groups()

    def files(self) -> dict[str, str]:
        """The text of each, by name."""
        signals = [self._signal(key, keys) for key, keys in self._streets.signals.items()]
        site = render(
            "discovered.toml",
            name=self._name,
            time_zone=self._time_zone,
            feet=self._streets.distance_unit == "ft",
            doubts=self.doubts,
            signals=signals,
            arterials=self.arterials,
            groups=self._groups,
            periods=self.periods,
        )
        overrides = render("overrides.toml", signal=signals[0][0]["id"], street=self.arterials[0]["id"], pinned=())
        return {"site.toml": site, "overrides.toml": overrides}

    def _signal(self, key: str, keys: Mapping[str, Any]) -> tuple[Table, str]:
        """Its keys, and a remark."""
        each = self._learnt[key]
        first, *others = each.references
        found = {
            "offset_reference": first,
            "other_references": others,
            "rings": each.rings,
            "spare_patterns": each.spares,
        }
        remarks = [
            each.tables.make if each.tables else "",
            f"coordinated on {listed(each.coordinated)}" * bool(each.coordinated),
        ]
        remarks += [] if each.reference_is_learnt else ["the offset reference is A GUESS"]
        return {"id": key, **keys, **{k: v for k, v in found.items() if v}, "swappable": []}, "; ".join(
            filter(None, remarks)
        )

    def _alike_references(self) -> Iterator[str]:
        signals = defaultdict(list)
        for key, each in self._learnt.items():
            if each.reference_is_learnt and len(each.references) > 1:
                signals[each.references].append(f'"{key}"')
        for references, keys in signals.items():
            yield (
                f"At {listed(keys)}, {' and '.join(references)} cannot be told apart in the present order. "
                "That does not matter for offsets, and no swap will be made that depends on it."
            )

    def _arterial(self, street: str, stops: list[Stop]) -> Table:
        phases = [[self._phase(street, stop, way) for stop in stops] for way in (0, 1)]
        links: dict[str, list[Any]] = {
            f"distances_{self._streets.distance_unit}": [stop.distance for stop in stops[1:]],
            f"speeds_{self._streets.speed_unit}": [stop.speed for stop in stops[1:]],
        }
        outbound = {f"outbound.{key}": values for key, values in {"phases": phases[0], **links}.items()}
        inbound = {f"inbound.{key}": values[::-1] for key, values in {"phases": phases[1], **links}.items()}
        return {"id": street, "signals": [stop.signal for stop in stops], **outbound, **inbound}

    def _phase(self, street: str, stop: Stop, way: int) -> int:
        each, heading = self._learnt[stop.signal], ("outbound", "inbound")[way]
        wanted, phases = stop.phases[way] or _USUAL_PHASES[way], phases_of(each.rings)
        if wanted not in phases:
            instead = (each.coordinated or phases)[-way]
            self.doubts.append(
                f'Signal "{stop.signal}" has no phase {wanted}, so {instead} is taken for "{street}" {heading}.'
            )
            return instead
        if each.coordinated and wanted not in each.coordinated and not stop.phases[way]:
            self.doubts.append(
                f'Signal "{stop.signal}" is coordinated on {listed(each.coordinated)}. Check that "{street}" {heading} '
                f"runs on phase {wanted} there."
            )
        return wanted

    def _shared_phases(self) -> Iterator[str]:
        uses = Counter(
            use for each in self.arterials for use in set(zip(each["signals"], each["outbound.phases"], strict=True))
        )
        for key, phase in (use for use, count in uses.items() if count > 1):
            yield f'Two streets both run on phase {phase} at signal "{key}". If they cross, correct the phases.'

    def _periods(self, today: date) -> list[Table]:
        tables = {key: each.tables for key, each in self._learnt.items() if each.tables and each.tables.day_plans}
        if unread := [f'"{key}"' for key in self._learnt if key not in tables]:
            self.doubts.append(
                f"The day plans of {listed(unread)} could not be read, so the site has no periods. "
                "Greenband will follow whichever patterns the controllers call."
            )
            return []
        periods = periods_of(self._name, tables, today)
        if any("dates" in period for period in periods):
            self.doubts.append(
                f"The days with special plans are listed only up to {today + timedelta(DAYS_AHEAD - 1)}."
            )
        return periods

    def _running_groups(self) -> list[Table]:
        """A signal whose cycle is not known goes with the most."""
        cycles_s = {
            key: cycle_of(each.tables, each.running) if each.tables else 0 for key, each in self._learnt.items()
        }
        usual_s = max(Counter(filter(None, cycles_s.values())).items(), key=lambda each: each[1], default=(1, 0))[0]
        return groups_of(self._name, {key: own_s or usual_s for key, own_s in cycles_s.items()}, len(cycles_s))
