"""What `preview` advises for a site."""

import json
import tomllib

import pytest

from greenband.cli.planning import advice
from greenband.optimizer import solver
from support.commands import greenband
from support.networks import with_traffic
from support.solving import solved
from support.town import add_midday_pattern, high_street, in_virtual_time, period, town

TWO_PERIODS = period("am", "06:00", "09:00", 1) + period("midday", "09:00", "06:00", 2)


@pytest.fixture(autouse=True)
def by_work(monkeypatch):
    def solve(problem, request):
        return solved(problem, work=60_000 if request.retime else 15_000, with_model=False, retime=request.retime)

    monkeypatch.setattr(advice, "solve", solve)
    monkeypatch.setattr(solver, "solve", solve)


def preview(place, *flags, **expected):
    return greenband("preview", "--state-dir", place.folder.path, *flags, **expected)


@in_virtual_time
async def test_the_pins_for_one_order_give_every_period_that_order(tmp_path):
    async with town(tmp_path, with_traffic(high_street()), more=TWO_PERIODS, mode="observe") as place:
        add_midday_pattern(place)
        await place.once()
        assert 'there is no signal "Z"' in preview(place, "--one-order", "Z", status=2).stderr
        assert "no order to choose" in preview(place, "--one-order", "B").stdout
        pins = "".join(preview(place, "--one-order", "all").stdout.partition("[[override]]")[1:])
        assert [entry["signal"] for entry in tomllib.loads(pins)["override"]] == ["A", "C", "D"]
        place.config_path.with_name("overrides.toml").write_text(pins)
        am, midday = (json.loads(preview(place, "--period", key, "--json").stdout)[0] for key in ("am", "midday"))
        assert [each["rings"] for each in am["signals"]] == [each["rings"] for each in midday["signals"]]
        first = {entry["signal"]: entry["sequence"][0] for entry in tomllib.loads(pins)["override"]}
        assert {each["id"]: each["rings"][0][0] for each in am["signals"] if each["id"] in first} == first


@in_virtual_time
async def test_a_period_gets_advice_on_its_cycle_which_cannot_be_approved(tmp_path):
    async with town(tmp_path, with_traffic(high_street(), (300, 300)), more=TWO_PERIODS, mode="approve") as place:
        add_midday_pattern(place)
        await place.once()
        printed = preview(place, "--period", "midday", "--retime").stdout
        assert "s is advised" in printed
        assert "for the best plan on 120 s" in printed
        assert "approve" not in printed


@in_virtual_time
async def test_a_preview_has_the_sites_units_and_the_warnings_of_solve(tmp_path):
    async with town(tmp_path, with_traffic(high_street(), (3000, 500)), more=TWO_PERIODS, mode="observe") as place:
        place.edit_site('units = "metres"', 'units = "feet"')
        await place.once()
        assert "cannot judge congestion" in preview(place, "--period", "am", "--report", tmp_path / "am.html").stdout
        assert "1,247 ft" in (tmp_path / "am.html").read_text()
