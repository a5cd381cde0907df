"""The promise to drivers: a car that enters anywhere in a reported band meets only green."""

from itertools import accumulate

import pytest

from support.networks import REFERENCES, network, signal, street
from support.town import in_virtual_time, town

EDGE_S = 0.02  # bands are reported in hundredths


def awkward_street(reference):
    """B's lefts differ, C runs two stop lines and holds a through over two phases, and D runs a half cycle."""
    main = street("Main", "ABCCD", [310, 455, 60, 395], speed_kmh=47)
    main["outbound"]["phases"][3] = [1, 2]
    half = signal("D", 32, 50, offset_s=7, reference=reference) | {"cycle_s": 50}
    signals = [
        signal("A", 56, 100, (16, 12, 0, 0), offset_s=3, reference=reference),
        signal("B", 58, 100, (19, 11, 0, 0), offset_s=61, reference=reference),
        signal("C", 60, 100, (13, 17, 0, 0), offset_s=28, reference=reference),
        half,
    ]
    cross = street("Cross", "BE", [275], phases=(4,))
    return network([*signals, signal("E", 50, 100, offset_s=90, reference=reference)], [main, cross], cycle_s=100)


class Lamps:
    """One controller's lamps as they were seen to change."""

    def __init__(self, controller):
        self.changes = []
        controller.on_lamps(lambda at_s, lamps: self.changes.append((at_s, set(lamps.green))))

    def green(self, phases, at_s):
        """A movement on several phases is an overlap: it stays green from one straight into the next."""
        before = [green for when_s, green in self.changes if when_s <= at_s]
        after = [green for when_s, green in self.changes if when_s > at_s]
        if before[-1] & phases:
            return True
        ring = {1, 2, 3, 4} if min(phases) < 5 else {5, 6, 7, 8}
        last, following = (next(green & ring for green in side if green & ring) for side in (before[::-1], after))
        return last != following and last | following <= phases


def stops(lamps, arterial, heading, enters_s):
    """The signals at which a car that crosses the first stop line at this moment is stopped."""
    direction = arterial[heading]
    names = arterial["signals"][:: 1 if heading == "outbound" else -1]
    links_s = [3.6 * d / v for d, v in zip(direction["distances_m"], direction["speeds_kmh"], strict=True)]
    return [
        name
        for name, phases, travel_s in zip(names, direction["phases"], accumulate([0, *links_s]), strict=True)
        if not lamps[name].green(set(phases) if isinstance(phases, list) else {phases}, enters_s + travel_s)
    ]


@pytest.mark.long
@pytest.mark.parametrize("reference", REFERENCES)
@in_virtual_time
async def test_a_car_anywhere_in_a_band_meets_only_green(tmp_path, reference):
    data = awkward_street(reference)
    async with town(tmp_path, data) as place:
        # With both of B's lefts lagging, each of the eight events comes at another moment after the barrier.
        place.override('signal = "B"\nsequence = [[2, 1], [6, 5]]')
        plan = await place.settle()
        assert place.running("B").sequence[:2] == ((2, 1, 4), (6, 5, 8))
        lamps = {name: Lamps(controller) for name, controller in place.controllers.items()}
        zero_s = place.instant_s("2031-06-02T08:15:00")  # a whole number of cycles after midnight
        await place.wait_until("2031-06-02T08:25:00")
        for controller in place:
            controller.present_s()

    for arterial in data["arterials"]:
        for heading in arterial.keys() & {"outbound", "inbound"}:
            band = plan.bands()[arterial["id"], heading]
            assert band.band_s > 5
            opens_s, inside_s = zero_s + band.start_s + EDGE_S, band.band_s - 2 * EDGE_S
            for step in range(101):
                assert stops(lamps, arterial, heading, opens_s + inside_s * step / 100) == []
            for outside_s in (opens_s - 0.1, opens_s + inside_s + 0.1):
                assert stops(lamps, arterial, heading, outside_s)
