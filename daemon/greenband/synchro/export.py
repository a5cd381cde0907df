"""Writing a plan back into the UTDF file it came from, a cell at a time."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from greenband.files.errors import InputError
from greenband.files.text import MAX_UTDF_BYTES, SavedText, decode, read_bytes
from greenband.synchro.converting.signals import TimingError, keeps_reference, signal_of, wrapped
from greenband.synchro.network import Control, Plan
from greenband.synchro.reading.plans import phase_columns, read_plans
from greenband.synchro.reading.sheet import Records, Row, Sheet, read_sheet
from greenband.timing.bands import Setting
from greenband.timing.fields import MAX_CYCLE_S, Rings
from greenband.timing.greens import PhaseTimes, system_times
from greenband.timing.problem import Phase, Signal
from greenband.timing.rings import describe, phases_of

_LINE_END = re.compile(r"(\r\n|\r|\n)")
_NUMBER = re.compile(r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?")
_FLASHING_DONT_WALK = 4  # in Referenced To
_MIN_CYCLE_S = 10
_ROUNDING_S = 0.2  # by which rows in tenths may disagree


class CycleSplits(NamedTuple):
    """One controller's own cycle, which may be half its group's, and the split of each of its phases."""

    cycle_s: float
    splits_s: Mapping[int, float]


class _Edit(NamedTuple):
    row: Row
    column: str
    value: float


def export_utdf(path: Path, plans: Mapping[str, Setting], splits: Mapping[str, CycleSplits] | None = None) -> bytes:
    """The file with the given signals re-timed. Every byte outside the cells that change is as it was.

    A signal of `plans` that is also in `splits` gets that cycle and those splits. Which sequences and splits are safe
    is the plan's business: any order within a ring and barrier is written, and any splits that fill the cycle.
    """
    data = read_bytes(path, MAX_UTDF_BYTES)
    sheet, saved = read_sheet(decode(data, path), path), SavedText.of(data, path)
    pieces = _LINE_END.split(saved.text)  # lines, with their ends between them
    controllers = {str(intid): plan for intid, plan in read_plans(sheet).items()}
    splits = splits or {}
    if unset := sorted(splits.keys() - plans.keys()):
        raise InputError(path, f'controller "{unset[0]}" is given splits, but no offset and sequence')
    for signal_id, setting in plans.items():
        if signal_id not in controllers:
            raise InputError(path, f'[Timeplans] has no controller "{signal_id}", which the plan re-times')
        for edit in _edits(sheet, controllers[signal_id], setting, splits.get(signal_id)):
            if edit.row.text(edit.column) and edit.row.number(edit.column, least=-1e6) != edit.value:
                for line in (edit.row.line, *edit.row.repeats):
                    pieces[2 * (line - 1)] = _rewritten(pieces[2 * (line - 1)], edit, sheet)
    return saved.encode("".join(pieces))


def _edits(sheet: Sheet, plan: Plan, setting: Setting, splits: CycleSplits | None) -> Iterator[_Edit]:
    try:
        old = signal_of(plan).model_copy(update={"cycle_s": plan.cycle_s})
        new = _retimed(old, setting, splits)
    except TimingError as error:
        raise InputError(sheet.source, f"controller {plan.id} cannot take the plan: {error}") from None
    if new == old:
        return
    timeplan, records = sheet.records("timeplans", plan.id), sheet.records("phases", plan.id)
    cycle_s, offset_s = _cycle_s(new), _file_offset_s(plan, old, new)
    yield _Edit(timeplan["cyclelength"], "DATA", cycle_s)
    yield _Edit(timeplan["offset"], "DATA", offset_s)

    columns = phase_columns(records["start"])
    before, after = (system_times(signal, signal.rings, signal.offset_s) for signal in (old, new))
    for number, column in columns.items():
        cells_s = _moments_s(records, column)
        if new.phases == old.phases:
            shift_s = after[number].green_start - before[number].green_start
            moments_s = {record: moment_s + shift_s for record, moment_s in cells_s.items()}
        else:
            moments_s = _rebuilt_s(cells_s, before[number], after[number], _cycle_s(old))
        for record, moment_s in moments_s.items():
            yield _Edit(records[record], column, wrapped(moment_s, cycle_s))
            yield _Edit(records[f"local{record}"], column, wrapped(moment_s - offset_s, cycle_s))
        if new.phases[number] != old.phases[number]:
            yield from _green_edits(plan, records, number, column, old.phases[number], new.phases[number])
    for was, now in zip(phases_of(old.rings), phases_of(new.rings), strict=True):
        if was != now:
            yield _Edit(records["brp"], columns[now], _place(sheet, plan, records, columns[was]))


def _retimed(old: Signal, setting: Setting, splits: CycleSplits | None) -> Signal:
    def contents(rings: Rings) -> list[list[list[int]]]:
        return [[sorted(group) for group in ring] for ring in rings]

    if contents(setting.rings) != contents(old.rings):
        raise TimingError(f"the plan runs {describe(setting.rings)}, and the file {describe(old.rings)}")
    new = _resplit(old, splits) if splits else old
    if not 0 <= setting.offset_s < _cycle_s(new):
        raise TimingError(f"the offset of {setting.offset_s:g} s is not inside its cycle of {new.cycle_s:g} s")
    return new.model_copy(update={"offset_s": setting.offset_s, "rings": setting.rings})


def _resplit(old: Signal, splits: CycleSplits) -> Signal:
    cycle_s, splits_s = splits
    if splits_s.keys() != old.phases.keys():
        raise TimingError(f"the plan has splits for phases {sorted(splits_s)}, and the file for {sorted(old.phases)}")
    if not _MIN_CYCLE_S <= cycle_s <= MAX_CYCLE_S:
        raise TimingError(f"a cycle of {cycle_s:g} s is not between {_MIN_CYCLE_S} s and {MAX_CYCLE_S} s")
    for number, phase in old.phases.items():
        if not splits_s[number] > phase.clearance_s:
            raise TimingError(f"phase {number} has no green in a split of {splits_s[number]:g} s")
    phases = {number: phase.model_copy(update={"split_s": splits_s[number]}) for number, phase in old.phases.items()}
    new = old.model_copy(update={"phases": phases, "cycle_s": cycle_s, "offset_s": 0.0})
    try:
        new.check_cycle(cycle_s)
    except ValueError as error:
        raise TimingError(str(error)) from None
    return new


def _cycle_s(signal: Signal) -> float:
    assert signal.cycle_s
    return signal.cycle_s


def _file_offset_s(plan: Plan, old: Signal, new: Signal) -> float:
    """Where the file measures to another event than the signal does, the time between the two is kept."""
    if keeps_reference(plan):
        return new.offset_s
    if plan.referenced_to == _FLASHING_DONT_WALK:
        lead_s = _lead_s(plan.offset_s or 0.0, old.offset_s, _cycle_s(old))
    else:
        lead_s = math.remainder(old.offset_s - (plan.offset_s or 0.0), _cycle_s(old))
    return wrapped(new.offset_s - lead_s, _cycle_s(new))


def _lead_s(earlier_s: float, later_s: float, cycle_s: float) -> float:
    """How long one moment comes before another. Flashing don't walk can last over half of a short cycle."""
    return (later_s - earlier_s + _ROUNDING_S) % cycle_s - _ROUNDING_S


def _moments_s(records: Records, column: str) -> dict[str, float]:
    cells = {record: records[record].number(column, least=-1e6) for record in ("start", "end", "yield", "yield170")}
    return {record: moment_s for record, moment_s in cells.items() if moment_s is not None}


def _rebuilt_s(cells_s: Mapping[str, float], was: PhaseTimes, now: PhaseTimes, cycle_was_s: float) -> dict[str, float]:
    """A phase's moments on new splits. Yield170 stays as far before Yield as it was."""
    moments_s = {"start": now.green_start, "yield": now.green_end, "end": now.red_end}
    if "yield170" in cells_s:
        lead_s = _lead_s(cells_s["yield170"], cells_s.get("yield", was.green_end), cycle_was_s)
        moments_s["yield170"] = now.green_end - lead_s
    return moments_s


def _green_edits(plan: Plan, records: Records, number: int, column: str, was: Phase, now: Phase) -> Iterator[_Edit]:
    """MaxGreen moves with the split. ActGreen is Synchro's own estimate, known here only for a pretimed signal."""
    green_s = round(now.split_s - now.clearance_s, 3)
    if (max_green_s := records["maxgreen"].number(column)) is not None:
        least_s = min(plan.phases[number].min_green_s or green_s, green_s)
        yield _Edit(records["maxgreen"], column, round(max(max_green_s + now.split_s - was.split_s, least_s), 3))
    else:  # an odd one is put right, and a blank stays blank
        yield _Edit(records["maxgreen"], column, green_s)
    if plan.control == Control.PRETIMED:
        yield _Edit(records["actgreen"], column, green_s)


def _place(sheet: Sheet, plan: Plan, records: Records, column: str) -> int:
    code = records["brp"].whole(column)
    if code is None:
        raise InputError(sheet.source, f"controller {plan.id} has no BRP for {column}, so its sequence cannot change")
    return code


def _rewritten(line: str, edit: _Edit, sheet: Sheet) -> str:
    """The line with one number replaced, in the style of the old one and inside its quotes, star and spaces."""
    delimiter = re.escape(sheet.delimiter)
    cells = re.findall(rf'( *"[^"]*"[^{delimiter}]*|[^{delimiter}]*){delimiter}', line + sheet.delimiter)
    index = edit.row.columns[edit.column]
    if index >= len(cells):
        return line  # a stray quote has joined its cells
    text = f"{edit.value:.3f}".rstrip("0").rstrip(".")
    if "." not in text and re.search(r"[.,]0\b", cells[index]):
        text += ".0"
    text = text.replace(".", sheet.decimal_mark)
    is_number = edit.row.number(edit.column, least=-1e6) is not None
    cell = _NUMBER.sub(text, cells[index], count=1) if is_number else text
    cells[index] = f'"{cell}"' if sheet.delimiter in cell and '"' not in cell else cell
    return sheet.delimiter.join(cells)
