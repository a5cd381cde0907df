"""What the operator has asked for holds through any run of mishaps. SEEDS tries more runs."""

import os
from random import Random

import pytest

from support.town import SETTLED_S, in_virtual_time, town

EAGER = {"min_interval_s": 0, "settle_s": 60}
PAUSES_S = (0.01, 1, 12, 70, 400, 1000)


class Mishaps:
    """None of these changes a base pattern or an override."""

    def __init__(self, place, seed):
        self.place, self.random = place, Random(seed)
        self.story = []

    async def strike(self, count):
        kinds = (self.cabinet, self.network, self.killed, self.reloaded, self.full_disk)
        for _ in range(count):
            kind, pause_s = self.random.choice(kinds), self.random.choice(PAUSES_S)
            self.story.append((kind.__name__, pause_s))
            await kind(pause_s)
            await self.place.wait(self.random.choice(PAUSES_S))

    async def cabinet(self, for_s):
        controller = self.random.choice(list(self.place))
        self.random.choice([controller.reboot, controller.flash, controller.preempt, controller.link.cut])(for_s)

    async def network(self, for_s):
        for controller in self.place:
            controller.link.cut(for_s)

    async def killed(self, for_s):
        await self.place.kill()
        await self.place.wait(for_s)
        self.place.start()

    async def reloaded(self, _):
        old, new = (
            ("metres", "feet") if 'units = "metres"' in self.place.config_path.read_text() else ("feet", "metres")
        )
        self.place.edit_site(f'units = "{old}"', f'units = "{new}"')
        self.place.reload()

    async def full_disk(self, for_s):
        self.place.disk.fill()
        await self.random.choice([self.place.wait, self.killed, self.reloaded])(for_s)
        await self.place.wait(self.random.choice(PAUSES_S))
        self.place.disk.clear()
        await self.place.wait(31)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", "1"))))
@pytest.mark.parametrize("request_", ["rollback", "release", "hand_back", "nothing"])
@in_virtual_time
async def test_a_request_outlasts_mishaps_and_control_returns_when_it_ends(tmp_path, request_, seed):
    async with town(tmp_path, settings=EAGER) as place:
        best = await place.settle()
        mishaps = Mishaps(place, f"{request_} {seed}")
        if request_ == "hand_back":
            place.override("hand_back = true")
        elif request_ != "nothing":
            place.rollback() if request_ == "rollback" else place.release()
        await place.wait(mishaps.random.choice([0, 5, 60]))
        await mishaps.strike(6)
        await place.wait(2000)
        if request_ != "nothing":
            assert place.on_own_plans(), mishaps.story
            assert {write[2] for write in place.writes} <= {"systemPatternControl"}, mishaps.story
        place.override()
        place.resume()
        await place.wait(SETTLED_S)
        assert place.plan.score == best.score, mishaps.story
        for planned in place.plan.signals:  # one that was planned around may have its part in its own pattern
            assert place.running(planned.id).offset_s == planned.offset_s, mishaps.story
        assert not place.status.alarms
