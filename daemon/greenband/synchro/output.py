"""Writing imported problems to a folder, and telling the engineer what was done."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from greenband.files.errors import InputError
from greenband.files.problems import problem_text
from greenband.files.text import read_text, write_text
from greenband.files.words import counted
from greenband.synchro.importer import Imported
from greenband.timing.problem import Problem


def write_problems(problems: Sequence[Problem], folder: Path, *, force: bool = False) -> list[Path]:
    """Write every problem, or none if that would replace a file that differs: it may hold the engineer's edits."""
    texts = {folder / f"{problem.name}.json": problem_text(problem) for problem in problems}
    try:
        stale = [path for path, text in texts.items() if not _holds(path, text)]
        clashes = [path.name for path in stale if path.exists()]
        if clashes and not force:
            advice = "exists and differs from this import; give --force to replace it, or another --out"
            raise InputError(folder, *(f"{name} {advice}" for name in clashes))
        for path in stale:
            folder.mkdir(parents=True, exist_ok=True)
            write_text(path, texts[path])
    except FileExistsError:
        raise InputError(folder, "--out must be a folder, and this is a file") from None
    except OSError as error:
        raise InputError(folder, f"cannot be written: {error.strerror}") from None
    return list(texts)


def _holds(path: Path, text: str) -> bool:
    try:
        return path.is_file() and read_text(path) == text
    except InputError:
        return False


def summary(imported: Imported, paths: Sequence[Path]) -> Iterator[str]:
    """The lines of the report. They hold names from the file as they are."""
    for problem, path in zip(imported.problems, paths, strict=True):
        halves = sum(signal.cycle_s is not None for signal in problem.signals)
        signals = counted(len(problem.signals), "signal") + (f" ({halves} on a half cycle)" if halves else "")
        yield f"{path}: {problem.cycle_s:g} s cycle, {signals}, {counted(len(problem.arterials), 'arterial')}"
        for arterial in problem.arterials:
            yield f"  {arterial.id}: {' '.join(arterial.signals)}{'' if arterial.inbound else ' (one-way)'}"
    notes = imported.notes
    if not imported.problems:
        yield f"{notes[0]} No file was written."
        notes = notes[1:]
    if imported.left_out:
        yield f"Left out, {counted(len(imported.left_out), 'controller')}:"
        yield from (f"  {controller}: {reason}" for controller, reason in imported.left_out)
    if notes:
        yield "Notes:"
        yield from (f"  {note}" for note in notes)
