"""What every controller does: the system's reference, control objects, a master, day plans and the module table."""

from itertools import pairwise

import pytest

from greenband_drivers.modbus import wire
from greenband_drivers.modbus.messages import Function, Request
from greenband_drivers.modbus.registers import default_map
from greenband_drivers.ntcip.snmp import Opaque
from greenband_simulator import Entry, Quirks
from greenband_simulator.serving import registers
from simulator.rig import Rig

CONTROLS = ["phaseControlGroupPhaseOmit", "phaseControlGroupHold", "phaseControlGroupForceOff"]
ACTION = bytes([0x2B, 6, 1, 4, 1, 0x89, 0x36, 4, 2, 1, 5, 3, 1, 1])


def lapse(rig):
    """Backup mode begins 30 s into a cycle of the time base."""
    rig.wait(30)
    rig.command()
    rig.wait(900)


def test_after_backup_mode_only_a_commanded_pattern_counts_from_the_reset(rig):
    assert rig.get("systemSyncControl") == 255
    lapse(rig)
    assert (rig.get("systemSyncControl"), rig.steady_greens(2)) == (0, {(20, 35)})
    rig.command()
    rig.wait_until_in_step()
    assert rig.steady_greens(2) == {(50, 35)}
    rig.controller.manual(2)
    assert rig.get("coordSyncStatus") == rig.now_s % 100
    rig.controller.reboot(0)
    assert rig.get("systemSyncControl") == 255


def test_a_controller_that_lacks_the_sync_control_keeps_to_its_time_base(build):
    rig = build(quirks=Quirks(missing={"systemSyncControl"}))
    lapse(rig)
    rig.command()
    assert rig.get("coordSyncStatus") == 30


@pytest.mark.parametrize(("mapped", "sync"), [(False, 255), (True, 0)])
def test_a_modbus_command_resets_the_sync_control_only_where_the_map_lacks_it(build, mapped, sync):
    rig, layout = build(quirks=Quirks(write_community="private")), default_map()
    items = {item: place for item, place in layout.items.items() if item != "systemSyncControl"}
    if mapped:
        items["systemSyncControl"] = items["systemPatternControl"].model_copy(update={"address": 60_000})
    layout = type(layout)(format=1, rows=layout.rows, items=items)
    rig.controller.other_system_sets("systemSyncControl", value=0)
    request = Request(Function.WRITE_ONE, items["systemPatternControl"].address, 1, (1,))
    registers.answer(layout, rig.controller.store, wire.encode_request(request))
    assert rig.get("systemPatternControl", "systemSyncControl") == [1, sync]


@pytest.mark.parametrize("name", CONTROLS)
def test_another_systems_control_shares_the_backup_timer(rig, name):
    rig.command()
    seen = []
    rig.controller.on_set(seen.append)
    rig.wait(800)
    rig.controller.other_system_sets(name, 2, value=5)
    rig.wait(899)
    assert (rig.get("coordPatternStatus", f"{name}.1", f"{name}.2"), seen) == ([2, 0, 5], [])
    rig.wait(1)
    assert rig.get("coordPatternStatus", f"{name}.2") == [1, 0]
    rig.set({f"{name}.1": 9})
    assert rig.get(f"{name}.1") == 9
    rig.controller.reboot(0)
    assert rig.get(f"{name}.1") == 0


def test_another_system_sets_only_control_objects(rig):
    with pytest.raises(ValueError, match="patternOffsetTime is not one of systemPatternControl"):
        rig.controller.other_system_sets("patternOffsetTime", 1, value=5)
    with pytest.raises(ValueError, match=r"phaseControlGroupHold\.3 cannot be set to 1"):
        rig.controller.other_system_sets("phaseControlGroupHold", 3, value=1)


def test_a_master_is_above_the_time_base_and_below_the_system(build):
    fault = {"kind": "interconnect", "pattern": 3, "duration_s": 60}
    rig = build(scenario={"format": 1, "pattern": {"number": 3, "cycle_s": 120}, "fault": fault})
    assert rig.get("coordPatternStatus", "unitControlStatus") == [3, 7]
    rig.command()
    assert rig.get("coordPatternStatus", "unitControlStatus") == [2, 2]
    rig.set({"systemPatternControl": 0})
    assert rig.get("coordPatternStatus", "unitControlStatus") == [3, 7]
    rig.wait(60)
    assert rig.get("coordPatternStatus") == 1
    rig.controller.follow_master("free")
    rig.controller.end_master()
    assert rig.get("coordPatternStatus") == 1


def test_weekdays_with_the_same_events_share_a_day_plan(rig):
    rig.controller.add_schedule_entry("06:30:45", "free", ["sat", "sun"])
    assert rig.get(*(f"timeBaseScheduleDay.{row}" for row in (1, 2, 3))) == [0b01111100, 0b10000010, 0]
    assert rig.get("timeBaseScheduleMonth.2", "timeBaseScheduleDate.2") == [0x1FFE, 0xFFFFFFFE]
    assert rig.get("timeBaseScheduleDayPlan.2", "dayPlanHour.2.2", "dayPlanMinute.2.2") == [2, 6, 30]
    assert rig.get("dayPlanActionNumberOID.2.2") == Opaque(6, ACTION + b"\2")
    assert rig.get("dayPlanActionNumberOID.1.2", "dayPlanStatus") == [Opaque(6, b"\0"), 1]
    rig.controller.step_clock(5 * 86_400)
    assert rig.get("dayPlanStatus") == 2
    rig.controller.set_schedule([])
    assert rig.get("timeBaseScheduleDay.1", "timeBaseScheduleDay.2", "dayPlanHour.2.2") == [0xFE, 0, 0]


def test_the_day_plans_grow_for_a_long_schedule(rig):
    assert rig.get("maxTimeBaseScheduleEntries", "maxDayPlanEvents") == [8, 16]
    rig.controller.set_schedule([Entry(at=f"{hour:02}:00", pattern=1) for hour in range(24)])
    assert rig.get("maxDayPlanEvents", "dayPlanHour.1.24", "dayPlanHour.8.24") == [24, 23, 0]


def test_an_unused_action_stays_and_pattern_0_runs_free(rig):
    rig.controller.edit("timebaseAscPattern", 9, value=15)
    rig.controller.set_schedule([Entry(at="09:00", pattern=0), Entry(at="11:00", pattern="flash")])
    assert rig.get("timebaseAscPattern.9", "timebaseAscPattern.1", "coordPatternStatus") == [15, 0, 254]
    rig.wait(3600)
    assert rig.controller.running_pattern == 255


def test_the_module_table(rig):
    assert rig.get("globalMaxModules", "moduleMake.1", "moduleModel.1") == [1, b"Greenband", b"simulator"]


@pytest.mark.parametrize(("v03", "start_s"), [(True, 85), (False, 20)])
def test_v03_counts_the_offset_to_its_stated_reference(v03, start_s):
    """Sync point 6 is the end of the last coordinated green, which is 35 s after phase 2 starts."""
    rig = Rig(quirks=Quirks(v03=v03))
    rig.controller.edit("patternCoordSyncPoint", 1, value=6)
    rig.wait_until_in_step()
    assert rig.steady_greens(2) == {(start_s, 35)}


def test_subtract_only_never_lengthens_a_cycle():
    rig = Rig(quirks=Quirks(v03=True), transition="subtract-only")
    rig.command(offset_s=25)
    rig.wait_until_in_step()
    rig.wait(100)
    starts_s = [start_s for start_s, _ in rig.greens(2)]
    cycles_s = [later - earlier for earlier, later in pairwise(starts_s)]
    assert starts_s[-1] % 100 == 25
    assert max(cycles_s) <= 100


def test_a_phase_marked_non_actuated_waits_for_the_cabinets_input():
    rig = Rig()
    for name, value in (("phaseOptions", 1 | 1 << 3), ("phaseWalk", 10), ("phasePedestrianClear", 30)):
        rig.controller.edit(name, 4, value=value)
    assert rig.controller.running_pattern == 1
    rig.controller.call_to_non_actuated()
    assert rig.controller.running_pattern == 254
