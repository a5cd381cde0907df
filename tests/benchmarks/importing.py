"""`greenband import` on a city, and on ten of it."""

import re
import tempfile
import time
from pathlib import Path

from benchmarks.data import needs_utdf, utdf_file
from benchmarks.tables import table, target
from support.commands import greenband

NODE_RECORDS = re.compile(r"Up ID|Up Node|Dest Node|Node \d")


def repeated(text, times):
    """Copies of the network side by side, each with node numbers of its own."""
    lines, section = [], ""
    for line in text.splitlines():
        cells = line.split(",")
        section = cells[0] if cells[0].startswith("[") else section
        first = 0 if section == "[Nodes]" else 1
        if section == "[Network]" or len(cells) < 3 or not cells[first].isdigit():
            lines.append(line)
            continue
        last = len(cells) if NODE_RECORDS.fullmatch(cells[0]) else first + 1
        for copy in range(times):
            ids = [str(int(c) + 100_000 * copy) if c.isdigit() and c != "0" else c for c in cells[first:last]]
            lines.append(",".join([*cells[:first], *ids, *cells[last:]]))
    return "\n".join(lines)


@needs_utdf("tempe")
def importing():
    def rows():
        for times in (1, 10):
            with tempfile.TemporaryDirectory() as name:
                path = Path(name) / "city.csv"
                path.write_text(repeated(utdf_file("tempe").read_text(), times))
                started_s = time.monotonic()
                greenband("import", path, "--out", Path(name) / "out")
                yield times, len(list((Path(name) / "out").iterdir())), time.monotonic() - started_s

    once, tenfold = table("Importing, start-up included", ("Copies of Tempe", "Groups", "Seconds"), rows())
    assert tenfold[1] == 10 * once[1]
    target("Tempe, s", once[2], most=2)
    target("ten Tempes over one", tenfold[2] / once[2], most=12)
