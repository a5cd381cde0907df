"""Reading tables as timing, for the cases that the simulator cannot be made to hold; and the fence around writes."""

import asyncio
from dataclasses import replace

import pytest

from greenband.control.field.fence import Fence
from greenband.control.policy.tables import Database
from greenband.site.controllers import SiteSignal
from greenband.site.own_timing import UnfitError
from greenband_drivers.driver import RefusedError
from greenband_drivers.points import Item, Point
from greenband_drivers.records import OMITTED, ActuationRow, ActuationTable, Pattern, PhaseRow, Split, Tables

SIGNAL = SiteSignal(
    id="A",
    offset_reference="first_green_start",
    rings=[[[1, 2], [3, 4]], [[5, 6], [8]]],
    swappable=[[1, 2], [3, 4]],
    spare_patterns=[3, 4],
    spare_sequences=[3, 4],
)
BESIDE = {1: {5, 6}, 2: {5, 6}, 3: {8}, 4: {8}, 5: {1, 2}, 6: {1, 2}, 8: {3, 4}}
SPLITS_S = {1: 10, 2: 30, 3: 12, 4: 28, 5: 15, 6: 25, 8: 40}


def database(splits_s=None, modes=None, row=(b"\1\2\3\4", b"\5\6\10"), beside=None, **changes):
    splits = {n: Split(s, (modes or {}).get(n, 2), n in (2, 6)) for n, s in (SPLITS_S | (splits_s or {})).items()}
    tables = Tables(
        fingerprint=1,
        backup_s=900,
        sync_minute=0,
        shares_rows=False,
        phases={
            n: PhaseRow(1 + (n > 4), frozenset(c), 4, 3, 1, 26, False) for n, c in (BESIDE | (beside or {})).items()
        },
        split_numbers={1: 1, 2: 2, 3: 7, 4: 8},
        sequence_numbers=dict.fromkeys((1, 2, 3, 4), 1),
        patterns={1: Pattern(80, 5, 1, splits)},
        sequences=dict.fromkeys((1, 2, 3, 4), row),
        actions={1: 1},
    )
    return Database(SIGNAL, replace(tables, **changes))


def splits_of(timing):
    return {number: phase.split_s for number, phase in timing.phases.items()}


def test_unused_time_goes_to_the_coordinated_phases():
    assert splits_of(database({2: 24, 6: 17}).timing(1)) == SPLITS_S


def test_a_pair_whose_last_phase_takes_up_slack_keeps_its_order():
    timing = database({4: 20}).timing(1)
    assert (splits_of(timing), timing.swappable) == (SPLITS_S, ((1, 2),))


def test_an_omitted_phase_is_not_served():
    timing = database(modes={1: OMITTED}).timing(1)
    assert (timing.rings[0][0], timing.phases[2].split_s, timing.swappable) == ((2,), 40, ((3, 4),))


def test_a_sequence_may_start_at_another_barrier_and_be_padded():
    found = database(row=(b"\4\3\1\2\0\0", b"\10\7\5\6"))
    assert found.timing(1).rings == (((4, 3), (1, 2)), ((8,), (5, 6)))
    assert found.row_for(1, (((4, 3), (2, 1)), ((8,), (5, 6)))) == (b"\4\3\2\1\0\0", b"\10\7\5\6")


def test_lefts_that_may_not_run_together_keep_their_order():
    assert database(beside={1: {6}, 5: {2}}).timing(1).swappable == ((3, 4),)


def actuated(row, **modes):
    return ActuationTable(dict.fromkeys(SPLITS_S, row), **modes)


def test_unknown_modes_mean_fixed_force_offs_and_no_recall():
    table = actuated(ActuationRow(3), force_mode=9, maximum_mode=9)
    found = database(modes={4: 8, 8: 1}, actuation=table).timing(1).actuation
    assert (found.force_offs, {phase.recall for phase in found.phases.values()}) == ("fixed", {"none"})


def test_only_served_phases_are_actuated_and_a_coordinated_one_has_no_maximum():
    timing = database(modes={1: OMITTED}, actuation=actuated(ActuationRow(3, 20))).timing(1)
    maximums_s = {number: phase.max_green_s for number, phase in timing.actuation.phases.items()}
    assert maximums_s == {2: None, 3: 20, 4: 20, 5: 20, 6: None, 8: 20}
    assert timing.crossings.keys() == maximums_s.keys()


def test_a_passage_out_of_range_does_not_make_a_controller_unfit():
    assert database(actuation=actuated(ActuationRow(6553.5))).timing(1).actuation.phases[4].extension_s == 25.5


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"row": (b"\1\3\2\4", b"\5\6\10")}, "does not fit the site file's rings"),
        ({"row": (b"\1\2\3", b"\5\6\10")}, "does not fit the site file's rings"),
        ({"beside": {2: {5, 6, 8}}}, "unlike the site file's barriers"),
        ({"modes": {4: 5}}, "phase 4 has a split of 28 s but needs 30 s"),
        ({"patterns": {}}, "no coordinated timing in pattern 1"),
    ],
)
def test_timing_that_cannot_be_trusted_is_refused(changes, cause):
    with pytest.raises(UnfitError, match=cause):
        database(**changes).timing(1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"split_numbers": {1: 1, 2: 7, 3: 7, 4: 8}}, "pattern 3 as a spare: pattern 2 uses its split table too"),
        ({"split_numbers": {1: 1, 2: 2, 3: 7}}, "pattern 4 as a spare: it has only 3 patterns"),
        ({"actions": {1: 1, 2: 4}}, "pattern 4 as a spare: its own schedule calls it"),
        ({"shares_rows": True}, "come in runs"),
    ],
)
def test_a_spare_that_anything_else_depends_on_is_refused(changes, cause):
    assert cause in database(**changes).control_faults[0]


@pytest.mark.parametrize(
    ("item", "at", "value", "allowed"),
    [
        (Item.OFFSET, (3,), 9, True),
        (Item.OFFSET, (1,), 9, False),
        (Item.SPLIT, (7, 2), 9, True),
        (Item.SPLIT, (3, 2), 9, False),  # pattern 3 uses table 7
        (Item.SEQUENCE, (3, 1), b"", True),
        (Item.SEQUENCE, (1, 1), b"", False),
        (Item.COMMAND, (), 4, True),
        (Item.COMMAND, (), 1, False),
        (Item.COMMAND, (), 255, False),
        (Item.YELLOW, (3,), 30, False),
        (Item.BACKUP_TIME, (), 0, False),
    ],
)
@pytest.mark.parametrize("may_write", [True, False])
def test_the_fence_lets_through_only_spares_and_commands(item, at, value, allowed, may_write):
    class Driver(list):
        async def write(self, values):
            self.append(values)

    fence = Fence(written := Driver(), SIGNAL.spare_patterns, may_write)
    fence.database = database()
    try:
        asyncio.run(fence.write({Point(item, at): value}))
    except RefusedError as error:
        assert "own rules" in str(error)
    assert bool(written) == (allowed and may_write)
