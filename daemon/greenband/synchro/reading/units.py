"""Whether a file is in feet and mph or in metres and km/h."""

from collections import Counter

from greenband.files.errors import InputError
from greenband.synchro.network import OPPOSITE
from greenband.synchro.options import Units
from greenband.synchro.reading.sheet import Sheet

METRES = {"us": 0.3048, "metric": 1.0}
KMH = {"us": 1.609344, "metric": 1.0}
_WORDS = {"us": "feet and mph", "metric": "metres and km/h"}
_ASK = "give us or metric to --units of import, or to --file-units of solve and export"


def find_units(sheet: Sheet, chosen: Units | None, notes: list[str]) -> Units:
    if chosen:
        notes.append(f"Distances and speeds are read as {_WORDS[chosen]}, as asked.")
        return chosen
    row = sheet.records("network", 0)["metric"]
    metric, evident = row.flag(), _evident(sheet)
    if metric is None:
        if evident is None:
            raise InputError(
                sheet.source, f"[Network] has no Metric row, and the link times do not show the units; {_ASK}"
            )
        notes.append(f"[Network] has no Metric row. The link times show that the file is in {_WORDS[evident]}.")
        return evident
    stated: Units = "metric" if metric else "us"
    if evident not in (None, stated):
        cause = f"says {_WORDS[stated]}, but the link times fit {_WORDS[str(evident)]}"
        raise InputError(sheet.source, f"{row.place_of('DATA')}: {cause}; {_ASK}")
    return stated


def _evident(sheet: Sheet) -> Units | None:
    """The units in which most links' Time is Distance over Speed. Vistro's times fit neither."""
    votes: Counter[Units] = Counter()
    choices: tuple[Units, ...] = ("us", "metric")
    links = 0
    for records in sheet.section("links").values():
        for heading in OPPOSITE:
            distance, speed, time_s = (records[record].number(heading) for record in ("distance", "speed", "time"))
            if distance and speed and time_s and not records["time"].text(heading).startswith("*"):
                links += 1
                for units in choices:
                    expected_s = distance * METRES[units] / (speed * KMH[units] / 3.6)
                    votes[units] += abs(expected_s - time_s) <= 0.1 + 0.03 * expected_s
    return next((units for units in choices if votes[units] > links / 2), None)
