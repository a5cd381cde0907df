"""A site's periods as calibration sees them: each one's network, its days and hours, and what to write back."""

from collections import defaultdict
from dataclasses import replace
from datetime import date, datetime
from functools import cache

from greenband.calibration.calibrate import Calibration
from greenband.calibration.network import Basis, Network, SignalLayout
from greenband.counts.typical import When
from greenband.files.hours import WEEK
from greenband.site.editing import Traffic
from greenband.site.model import Site
from greenband.site.periods import Calendar, Period
from greenband.site.schedule import Schedule, Span
from greenband.timing.rings import phases_of


def network_of(site: Site, period: Period | None) -> Network:
    """With the traffic that the period has now, and without the signals that take no part in it."""
    approaches = tuple(period.counted(each) if period else each for each in site.approaches_in(period))
    arterials = tuple(site.arterials_in(period).values())
    taking_part = {key for group in site.groups_in(period) for key in group.signals}
    taking_part |= {key for street in arterials for key in street.signals}
    taking_part |= {approach.signal for approach in approaches}
    signals = {
        key: SignalLayout(
            id=key,
            rings=signal.rings,
            name=signal.name,
            x_m=signal.x_m,
            y_m=signal.y_m,
            pedestrian_calls_ph=dict.fromkeys(phases_of(signal.rings), 0.0) | signal.pedestrian_calls_ph,
        )
        for key, signal in site.signals_in(period).items()
        if key in taking_part
    }
    return Network(signals, arterials, approaches)


def when_in_force(site: Site, period: Period | None, among: When | None = None) -> When:
    """The times, among those given, at which the schedule runs the period.

    An everyday period is matched by the day of the week alone, so that its holidays are left out by name.
    """
    among = among or When()

    def holiday_on(day: date) -> str | None:
        return site.calendar.holiday_on(day) or (None if day in site.calendar.working_days else among.holiday_on(day))

    if period is None:
        return replace(among, holiday_on=holiday_on)
    weekdays = [WEEK.index(day) for day in period.days if day != "holiday"]
    schedule = Schedule(site.model_copy(update={"calendar": Calendar()}) if weekdays else site)

    @cache
    def spans_on(day: date) -> list[Span]:
        return [span for span in schedule.day(day) if span.period and span.period.id == period.id]

    def includes(at: datetime) -> bool:
        at_s = at.replace(tzinfo=site.zone).timestamp()
        return among.includes(at) and any(span.start_s <= at_s < span.end_s for span in spans_on(at.date()))

    if not weekdays:
        return When(includes)
    return When(includes, holiday_on, among.undated_as)


def traffic_to_write(calibration: Calibration, source: str) -> Traffic:
    """Every value but those that were kept."""
    volumes_vph: defaultdict[str, dict[str, float]] = defaultdict(dict)
    for key, value in calibration.volumes_vph.items():
        if value.basis != Basis.KEPT:
            volumes_vph[key.approach][key.turn] = value.new
    calls_ph: defaultdict[str, dict[int, float]] = defaultdict(dict)
    for (signal_id, phase), value in calibration.pedestrian_calls_ph.items():
        calls_ph[signal_id][phase] = value.new
    speeds_kmh = {key: value.new for key, value in calibration.speeds_kmh.items() if value.basis != Basis.KEPT}
    return Traffic(source, dict(volumes_vph), speeds_kmh, dict(calls_ph))
