"""Reading [Timeplans] and [Phases]."""

import re

from greenband.synchro.network import Control, PhaseRow, Plan
from greenband.synchro.reading.sheet import Records, Row, Sheet

_LONGEST_S = 10_000


def read_plans(sheet: Sheet) -> dict[int, Plan]:
    return {node: _plan(sheet, node) for node in sorted(sheet.section("timeplans"))}


def phase_columns(row: Row) -> dict[int, str]:
    """The phases that a row of [Phases] fills, and the column of each."""
    return {int(column[1:]): column for column in row.filled() if re.fullmatch(r"D[1-9]\d?", column, re.ASCII)}


def _plan(sheet: Sheet, node: int) -> Plan:
    records, phases = sheet.records("timeplans", node), sheet.records("phases", node)
    control = records["controltype"].whole(most=max(Control))
    offset_s = records["offset"].number(least=-_LONGEST_S, most=_LONGEST_S)
    reference = records["referencephase"].whole(most=9999) or 0
    nodes = [node]
    while further := records[f"node{len(nodes)}"].whole():
        nodes.append(further)
    return Plan(
        id=node,
        nodes=tuple(dict.fromkeys(nodes)),
        control=None if control is None else Control(control),
        cycle_s=records["cyclelength"].number(most=_LONGEST_S),
        offset_s=offset_s,
        referenced_to=records["referencedto"].whole(most=4),
        reference_phases=tuple(phase for phase in divmod(reference, 100) if phase),
        locked=bool(records["locktimings"].flag()),
        master=bool(records["master"].flag()),
        phases={
            number: _phase(phases, number, column) for number, column in sorted(phase_columns(phases["start"]).items())
        },
        fault=sheet.vital_fault(node, "timeplans", "phases"),  # last, since odd values are found as they are read
    )


def _phase(records: Records, number: int, column: str) -> PhaseRow:
    def seconds(record: str, least: int = 0) -> float | None:
        return records[record].number(column, least, _LONGEST_S)

    code = records["brp"].whole(column, 111, 999)
    return PhaseRow(
        place=(code // 100, code // 10 % 10, code % 10) if code else _standard_place(number),
        start_s=seconds("start", -_LONGEST_S) or 0.0,
        yield_s=seconds("yield", -_LONGEST_S),
        end_s=seconds("end", -_LONGEST_S),
        yellow_s=seconds("yellow"),
        red_s=seconds("allred"),
        min_green_s=seconds("mingreen"),
        min_split_s=seconds("minsplit"),
        extension_s=seconds("vehext"),
        recall=records["recall"].whole(column, most=4),
        dual_entry=bool(records["dualentry"].flag(column)),
        inhibits_max=records["inhibitmax"].flag(column),
        walk_s=seconds("walk"),
        dont_walk_s=seconds("dontwalk"),
        pedestrian_calls_ph=records["pedcalls"].number(column, most=10_000) or 0.0,
        max_green_s=seconds("maxgreen"),
        mean_green_s=seconds("actgreen"),
    )


def _standard_place(number: int) -> tuple[int, int, int] | None:
    """Where a phase with no BRP sits in the standard dual ring. The Start rows must still bear it out."""
    index = number - 1
    return (index // 2 % 2 + 1, index // 4 + 1, index % 2 + 1) if number <= 8 else None
