"""What a count sheet says of a network's turns and crossings."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from greenband.calibration.network import COMPASS, Network, TurnKey, side_of, turned
from greenband.calibration.volumes import COUNT_UNCERTAINTY, Evidence, Kind
from greenband.counts.intersections import Intersection, Movement
from greenband.counts.typical import NO_DATE, SignalHour
from greenband.files.words import listed
from greenband.timing.links import through_turn

_DAY_S = 86_400
_NEVER_EMPTY_VPH = 100  # a turn that had this many, and is counted as none, was closed or not counted


def sheet_evidence(
    network: Network, place: str, hour: SignalHour[Movement], guessed: Collection[str]
) -> tuple[list[Evidence], list[str]]:
    """And warnings. A turn such as `U` or `L2` that the approach lacks is added to the one on the same side."""
    approaches = network.approaches_by_direction(place)
    counted_vph: defaultdict[TurnKey, float] = defaultdict(float)
    lacking, warnings = [], []
    for (direction, turn_id), volume in hour.volumes.items():
        if (vph := volume.vph) is None:
            continue
        turns = approaches[direction].turns if direction in approaches else ()
        alike = sorted((each.id != turn_id, each.id) for each in turns if side_of(each.id) == side_of(turn_id))
        if alike:
            counted_vph[TurnKey(approaches[direction].id, alike[0][1])] += vph
        elif vph >= 1:
            lacking.append(f"{direction}{turn_id} ({vph:.0f} an hour)")
    if lacking:
        warnings.append(
            f'Signal "{place}": the sheet counts {listed(lacking)}, which no approach has. Add each turn, to an '
            f'approach with an id such as "{place} {lacking[0][:2]}", or check the sheet\'s directions.'
        )
    turns_by_key = network.turns()
    emptied = [
        key
        for key, vph in counted_vph.items()
        if not vph and key.approach not in guessed and turns_by_key[key].volume_vph >= _NEVER_EMPTY_VPH
    ]
    if emptied:
        warnings.append(f"The sheet has only zeros for {listed(emptied)}, which used to be busy. They were not used.")
    return [
        Evidence({key: 1.0}, vph, COUNT_UNCERTAINTY, Kind.COUNT, "count sheet")
        for key, vph in counted_vph.items()
        if key not in emptied
    ], warnings


def pedestrian_calls_in_sheet(
    network: Network, place: str, sheet: Intersection, hour: SignalHour[Movement]
) -> dict[int, float]:
    """People cross a leg beside the through traffic that has that leg on its right. Each is taken for one call."""
    days, seconds = np.divmod(sheet.pedestrians.starts_s, _DAY_S)
    in_hour = (seconds - 60 * hour.start_minute) % _DAY_S < 60 * hour.length_minutes
    if hour.days:
        in_hour &= np.isin(days, [(day - NO_DATE).days for day in hour.days])
    approaches = network.approaches_by_direction(place)
    calls_ph: defaultdict[int, float] = defaultdict(float)
    for leg, people in sheet.pedestrians.vehicles.items():
        if np.isnan(people[in_hour]).all():
            continue
        people_ph = float(np.nanmean(people[in_hour])) * 3600 / sheet.pedestrians.interval_s
        towards_leg = leg if leg in COMPASS else f"{leg}B"
        beside = approaches.get(turned(towards_leg, -90)) or approaches.get(turned(towards_leg, 90))
        for phase in through_turn(beside).phases[:1] if beside else ():
            calls_ph[phase] += people_ph
    return dict(calls_ph)
