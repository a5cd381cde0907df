from greenband.timing.clipping import clipped
from greenband.timing.problem import Arterial
from support.networks import street


def test_a_street_is_cut_at_absent_signals_and_each_direction_keeps_its_own_lists():
    data = street("Main", "ABCDEFG", [10, 20, 30, 40, 50, 60])
    data["inbound"] |= {"phases": [7, 6, 5, 4, 3, 2, 1], "queue_clearance_s": [7, 6, 5, 4, 3, 2, 1]}
    west, middle = clipped(Arterial.model_validate(data), set("ABDEF"))
    assert (west.id, middle.id) == ("Main (A to B)", "Main (D to F)")
    assert (middle.outbound.distances_m, middle.inbound.distances_m) == ((40, 50), (50, 40))
    assert (middle.inbound.phases, west.inbound.queue_clearance_s) == (((6,), (5,), (4,)), (2, 1))


def test_a_whole_street_is_unchanged_and_a_lone_signal_is_no_street():
    arterial = Arterial.model_validate(street("Main", "ABC", [10, 20]))
    assert clipped(arterial, set("ABC")) == [arterial]
    assert clipped(arterial, set("AC")) == []
