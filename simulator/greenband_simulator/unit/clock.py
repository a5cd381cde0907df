"""A controller's clocks.

True time is UTC in seconds, and comes from outside. Ticks are the milliseconds of the controller's own oscillator,
which may run fast or slow but never jumps; every interval is timed in ticks. The controller's UTC is its ticks plus
every step so far, and its local time adds the time zone and daylight saving.
"""

from datetime import datetime, timedelta, tzinfo

from greenband_simulator.objects import catalogue as o
from greenband_simulator.objects.database import Database

NEVER = 1 << 62
DAY_MS = 86_400_000
_ZONE_CHECK_MS = 900_000  # every zone changes its clocks on a quarter hour of UTC
_SAVING_OFF, _SAVING_BY_TABLE = 2, 20  # globalDaylightSaving


class Clock:
    def __init__(self, true_s: float, zone: tzinfo, database: Database) -> None:
        self._zone, self._database = zone, database
        self._origin_ms = round(true_s * 1000)
        self._origin_s = self._origin_ms / 1000
        self._ticks_per_s = 1000.0
        self._saving = (-1, 0)  # a quarter hour, and the daylight saving in force during it
        self.step_ms = 0
        today = datetime.fromtimestamp(true_s, zone)
        self._standard_s = _seconds(today.utcoffset()) - _seconds(today.dst())
        saves = any((today + timedelta(days=days)).utcoffset() != today.utcoffset() for days in range(30, 366, 30))
        mode = _SAVING_BY_TABLE if saves else _SAVING_OFF
        database.write({o.STANDARD_TIME_ZONE.at(): self._standard_s, o.DAYLIGHT_SAVING.at(): mode})

    def ticks_ms(self, true_s: float) -> int:
        return self._origin_ms + round((true_s - self._origin_s) * self._ticks_per_s)

    def true_s(self, ticks_ms: int) -> float:
        return self._origin_s + (ticks_ms - self._origin_ms) / self._ticks_per_s

    def drift(self, ticks_ms: int, ppm: float) -> None:
        self._origin_s, self._origin_ms = self.true_s(ticks_ms), ticks_ms
        self._ticks_per_s = 1000 + ppm / 1000

    def follow_back(self, back_s: float) -> None:
        """True time has been set back. The time of day goes with it, and the ticks carry on."""
        self._origin_s -= back_s
        self.step_ms -= round(back_s * 1000)

    def utc_ms(self, ticks_ms: int) -> int:
        return ticks_ms + self.step_ms

    def local_ms(self, ticks_ms: int) -> int:
        utc_ms = ticks_ms + self.step_ms
        standard_ms = utc_ms + self._database.number(o.STANDARD_TIME_ZONE) * 1000
        if self._database.number(o.DAYLIGHT_SAVING) == _SAVING_OFF:
            return standard_ms
        if self._saving[0] != utc_ms // _ZONE_CHECK_MS:
            ahead_s = _seconds(datetime.fromtimestamp(utc_ms // 1000, self._zone).utcoffset())
            self._saving = (utc_ms // _ZONE_CHECK_MS, (ahead_s - self._standard_s) * 1000)
        return standard_ms + self._saving[1]

    def steady_for_ms(self, ticks_ms: int) -> int:
        """How long local time is sure not to jump of its own accord."""
        return _ZONE_CHECK_MS - self.utc_ms(ticks_ms) % _ZONE_CHECK_MS


def _seconds(span: timedelta | None) -> int:
    return round(span.total_seconds()) if span else 0
