"""The NTCIP 1201 transaction and the consistency checks of NTCIP 1202."""

import pytest

from greenband_drivers.ntcip.snmp import Status
from greenband_simulator import Quirks

NORMAL, TRANSACTION, VERIFY, DONE = 1, 2, 3, 6
OK = (Status.noError, 0)
LAGGING = bytes([2, 1, 3, 4])


def ask(rig, state, community=b"public"):
    return rig.set({"dbCreateTransaction": state}, community)[0]


def test_writes_are_buffered_until_verified_and_committed(rig):
    before = rig.get("sequenceData.2.1", "patternOffsetTime.2", "globalSetIDParameter")
    ask(rig, TRANSACTION)
    assert rig.set({"sequenceData.2.1": LAGGING, "patternOffsetTime.2": 9, "systemPatternControl": 254}) == OK
    assert rig.controller.running_pattern == 254
    ask(rig, VERIFY)
    assert rig.get("dbCreateTransaction", "dbVerifyStatus", "dbVerifyError") == [DONE, 3, b"NO VERIFICATION ERROR"]
    assert rig.get("sequenceData.2.1", "patternOffsetTime.2", "globalSetIDParameter") == before
    ask(rig, NORMAL)
    assert rig.get("sequenceData.2.1", "patternOffsetTime.2", "dbVerifyStatus") == [LAGGING, 9, 1]
    assert rig.get("globalSetIDParameter") != before[2]


@pytest.mark.parametrize(
    ("state", "accepted"),
    [(NORMAL, {TRANSACTION}), (TRANSACTION, {VERIFY, NORMAL}), (VERIFY, set()), (DONE, {TRANSACTION, NORMAL})],
)
def test_each_state_takes_only_its_own_commands(build, state, accepted):
    for command in range(8):
        rig = build(quirks=Quirks(verify_s=2))
        for step in {NORMAL: [], TRANSACTION: [TRANSACTION]}.get(state, [TRANSACTION, VERIFY]):
            ask(rig, step)
        rig.wait(2 if state == DONE else 1)
        assert rig.get("dbCreateTransaction") == state
        assert rig.set({"patternOffsetTime.2": 1}) == (OK if state in (NORMAL, TRANSACTION) else (Status.genErr, 0))
        assert ask(rig, command) == (Status.noError if command in accepted else Status.badValue)


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"sequenceData.3.1": [1, 2, 2, 3, 4]}, "SEQ 03 SAME PHASE FAULT"),
        ({"sequenceData.3.1": [1, 2, 3, 4, 8]}, "SEQ 03 RING 1 FAULT"),
        ({"sequenceData.3.2": [5, 6, 8]}, "SEQ 03 RING 2 PHS OMITTED"),
        ({"sequenceData.16.1": [1, 3, 2, 4]}, "SEQ 16 RING SEQ FAULT"),
        ({"sequenceData.3.1": [3, 4, 1, 2]}, "SEQ 03 CG SEQ FAULT"),
        ({"phaseConcurrency.1": [6], "phaseConcurrency.5": [2]}, "SEQ 01 SEQUENCING FAULT"),
        ({"phaseConcurrency.1": [2, 5, 6]}, "PHASE 01 CONCURRENCY FAULT"),
        ({"phaseConcurrency.1": [5, 6, 7]}, "PHASE 01 MUTUAL FAULT"),
    ],
)
def test_a_failed_verify_is_discarded_without_an_error(rig, changes, error):
    before = rig.controller.tables()
    ask(rig, TRANSACTION)
    assert rig.set({name: bytes(phases) for name, phases in changes.items()}) == OK
    ask(rig, VERIFY)
    assert rig.get("dbVerifyStatus", "dbVerifyError") == [2, error.encode()]
    assert ask(rig, NORMAL) == Status.noError
    assert rig.controller.tables() == before


def test_the_buffer_is_kept_for_a_second_try(rig):
    ask(rig, TRANSACTION)
    rig.set({"sequenceData.2.1": bytes([3, 4, 1, 2])})
    ask(rig, VERIFY)
    ask(rig, TRANSACTION)
    rig.set({"sequenceData.2.2": bytes([7, 8, 5, 6, 0, 0])})
    ask(rig, VERIFY)
    ask(rig, NORMAL)
    assert rig.get("sequenceData.2.1") == bytes([3, 4, 1, 2])


def test_a_write_inside_someone_elses_transaction_is_only_buffered(rig):
    rig.controller.open_transaction()
    assert rig.set({"patternOffsetTime.2": 9}) == OK
    rig.wait(5000)
    assert rig.get("patternOffsetTime.2", "dbCreateTransaction") == [0, TRANSACTION]
    ask(rig, NORMAL)
    assert rig.get("patternOffsetTime.2") == 0


def test_only_the_administrator_can_end_another_communitys_transaction(rig):
    rig.controller.open_transaction("central")
    assert rig.set({"patternOffsetTime.2": 9}) == (Status.genErr, 0)
    assert rig.set({"systemPatternControl": 1}) == OK
    assert ask(rig, NORMAL) == ask(rig, VERIFY, b"administrator") == Status.genErr
    assert ask(rig, NORMAL, b"administrator") == Status.noError


def test_a_disabled_phase_is_no_longer_served(rig):
    ask(rig, TRANSACTION)
    rig.set({"phaseOptions.3": 0})
    ask(rig, VERIFY)
    ask(rig, NORMAL)
    rig.wait_until_in_step()
    assert (rig.steady_greens(3), rig.steady_greens(4)) == (set(), {(60, 40)})


def test_the_front_panel_checks_sequences_too(rig):
    with pytest.raises(ValueError, match="SEQ 02 RING SEQ FAULT"):
        rig.controller.edit_sequence(2, [[1, 3, 2, 4]])
