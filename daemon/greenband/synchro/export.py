"""Writing a plan back into the UTDF file it came from, a cell at a time."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from greenband.files.errors import InputError
from greenband.files.text import MAX_UTDF_BYTES, read_text
from greenband.synchro.network import Plan
from greenband.synchro.plans import phase_columns, read_plans
from greenband.synchro.sheet import Records, Row, Sheet, read_sheet
from greenband.synchro.signals import TimingError, keeps_reference, signal_of, wrapped
from greenband.timing.bands import Setting
from greenband.timing.fields import Rings
from greenband.timing.greens import system_times
from greenband.timing.problem import Signal
from greenband.timing.rings import describe, phases_of

_CODECS = ("utf-8", "cp1252", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")  # these keep a byte-order mark
_LINE_END = re.compile(r"(\r\n|\r|\n)")
_NUMBER = re.compile(r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?")


class _Edit(NamedTuple):
    row: Row
    column: str
    value: float


def export_utdf(path: Path, plans: Mapping[str, Setting]) -> bytes:
    """The file with the given signals re-timed. Every byte outside the cells that change is as it was.

    Which sequences are safe is the plan's business: any order within a ring and barrier is written.
    """
    text = read_text(path, MAX_UTDF_BYTES)
    sheet = read_sheet(text, path)
    original, codec = _as_saved(path, text)
    pieces = _LINE_END.split(original)  # lines, with their ends between them
    controllers = {str(intid): plan for intid, plan in read_plans(sheet).items()}
    for signal_id, setting in plans.items():
        if signal_id not in controllers:
            raise InputError(path, f'[Timeplans] has no controller "{signal_id}", which the plan re-times')
        for edit in _edits(sheet, controllers[signal_id], setting):
            if edit.row.number(edit.column, least=-1e6) not in (None, edit.value):
                for line in (edit.row.line, *edit.row.repeats):
                    pieces[2 * (line - 1)] = _rewritten(pieces[2 * (line - 1)], edit, sheet)
    return "".join(pieces).encode(codec)


def _as_saved(path: Path, text: str) -> tuple[str, str]:
    """The text with its own line ends and marks, and the codec that turns it back into the file's bytes."""
    data = path.read_bytes()
    for codec in _CODECS:
        try:
            original = data.decode(codec)
        except UnicodeDecodeError:
            continue
        if _LINE_END.sub("\n", original).removeprefix("\ufeff").removesuffix("\x1a") == text:
            return original, codec
    raise InputError(path, "changed while it was being read")


def _edits(sheet: Sheet, plan: Plan, setting: Setting) -> Iterator[_Edit]:
    try:
        signal = signal_of(plan)
        _check(plan, signal, setting)
    except TimingError as error:
        raise InputError(sheet.source, f"controller {plan.id} cannot take the plan: {error}") from None
    if setting == (signal.offset_s, signal.rings):
        return
    cycle_s = plan.cycle_s or 0.0
    offset_s = setting.offset_s
    if not keeps_reference(plan):  # the file measures to another event, which moves by as much
        offset_s = wrapped((plan.offset_s or 0.0) + setting.offset_s - signal.offset_s, cycle_s)
    yield _Edit(sheet.records("timeplans", plan.id)["offset"], "DATA", offset_s)

    records = sheet.records("phases", plan.id)
    columns = phase_columns(records["start"])
    before = system_times(signal, signal.rings, signal.offset_s)
    after = system_times(signal, setting.rings, setting.offset_s)
    for number, column in columns.items():
        shift_s = after[number].green_start - before[number].green_start
        for record in ("start", "end", "yield", "yield170"):
            moment_s = records[record].number(column, least=-1e6)
            if moment_s is not None:
                yield _Edit(records[record], column, wrapped(moment_s + shift_s, cycle_s))
                yield _Edit(records[f"local{record}"], column, wrapped(moment_s + shift_s - offset_s, cycle_s))
    for old, new in zip(phases_of(signal.rings), phases_of(setting.rings), strict=True):
        if old != new:
            yield _Edit(records["brp"], columns[new], _place(sheet, plan, records, columns[old]))


def _check(plan: Plan, signal: Signal, setting: Setting) -> None:
    def contents(rings: Rings) -> list[list[list[int]]]:
        return [[sorted(group) for group in ring] for ring in rings]

    if contents(setting.rings) != contents(signal.rings):
        raise TimingError(f"the plan runs {describe(setting.rings)}, and the file {describe(signal.rings)}")
    if not 0 <= setting.offset_s < (plan.cycle_s or 0):
        raise TimingError(f"the offset of {setting.offset_s:g} s is not inside its cycle of {plan.cycle_s:g} s")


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
    text = f"{edit.value:.3f}".rstrip("0").rstrip(".")
    if "." not in text and re.search(r"[.,]0\b", cells[index]):
        text += ".0"
    text = text.replace(".", sheet.decimal_mark)
    cell = _NUMBER.sub(text, cells[index], count=1)
    cells[index] = f'"{cell}"' if sheet.delimiter in cell and '"' not in cell else cell
    return sheet.delimiter.join(cells)
