"""The files that `solve` and `export` write: the report, the timing sheet and the re-timed UTDF file."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from greenband.cli.output import complain
from greenband.cli.planning.sources import Source
from greenband.files.errors import InputError
from greenband.report.retiming import Retiming
from greenband.report.units import FEET, METRES, Units


class ReportUnits(StrEnum):
    FEET = "feet"
    METRES = "metres"


ReportOption = Annotated[
    Path | None, typer.Option(metavar="OUT.html", help="Write time-space diagrams, a map and a timing sheet.")
]
SheetOption = Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write the timing sheet for a spreadsheet.")]
UtdfOption = Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write a re-timed copy of the UTDF file.")]
UnitsOption = Annotated[
    ReportUnits | None,
    typer.Option(case_sensitive=False, help="For the report.  [default: the UTDF file's or the site's, else metres]"),
]


@dataclass(frozen=True)
class Deliverables:
    report: Path | None
    sheet: Path | None
    utdf: Path | None
    units: ReportUnits | None

    @property
    def paths(self) -> dict[str, Path]:
        given = {"--report": self.report, "--sheet": self.sheet, "--utdf": self.utdf}
        return {flag: path for flag, path in given.items() if path}

    def check(self, source: Source, *other_inputs: Path) -> None:
        """Refuse now what could not be written after a long search."""
        if self.utdf and not source.imported:
            raise InputError(source.path, "--utdf needs a UTDF file to copy, and this is a problem file")
        flags: dict[str, str] = {}
        for flag, path in self.paths.items():
            with _writing(path):
                if (other := flags.setdefault(os.path.realpath(path), flag)) != flag:
                    raise InputError(path, f"is given to both {other} and {flag}")
                if path.exists():
                    if any(path.samefile(each) for each in (source.path, *other_inputs)):
                        raise InputError(path, f"{flag} would overwrite the input; choose another name")
                    if not path.is_file():
                        raise InputError(path, f"{flag} needs the name of an ordinary file")
                    path.open("ab").close()
                tempfile.TemporaryFile(dir=Path(os.path.realpath(path)).parent).close()

    def write(self, source: Source, retimings: Sequence[Retiming]) -> None:
        """Everything is made before anything is written, so that a refusal leaves no file behind."""
        contents = {}
        if self.report:
            contents[self.report] = self._report(source, retimings).encode()
        if self.sheet:
            from greenband.report.sheet import sheet_csv

            contents[self.sheet] = sheet_csv(retimings)
        if self.utdf:
            contents[self.utdf] = _utdf_copy(source.path, retimings)
        for path, content in contents.items():
            with _writing(path):
                _replace(Path(os.path.realpath(path)), content)
            complain(f"Wrote {path}")

    def units_for(self, source: Source) -> Units:
        imported = source.imported
        in_feet = self.units == ReportUnits.FEET if self.units else imported and not imported.network.metric
        return FEET if in_feet else METRES

    def _report(self, source: Source, retimings: Sequence[Retiming]) -> str:
        from greenband.report.page import report_page

        return report_page(source.path.name, retimings, self.units_for(source), source.imported)


def _utdf_copy(path: Path, retimings: Sequence[Retiming]) -> bytes:
    from greenband.synchro.export import CycleSplits, export_utdf

    settings, splits = {}, {}
    for after in (retiming.after for retiming in retimings):
        for signal in after.problem.signals:
            splits_s = {number: phase.split_s for number, phase in signal.phases.items()}
            settings[signal.id] = after.timing.settings[signal.id]
            splits[signal.id] = CycleSplits(after.problem.cycle_of(signal), splits_s)
    return export_utdf(path, settings, splits)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(path, f"cannot be written: {error.strerror}") from None


def _replace(path: Path, content: bytes) -> None:
    """In one step, so that a full disk leaves the old file whole."""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".greenband-") as folder:
        draft = Path(folder) / "draft"
        draft.write_bytes(content)
        draft.replace(path)
