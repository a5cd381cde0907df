"""Writing a plan back."""

import re

import pytest

from greenband.files.errors import InputError
from greenband.synchro.export import export_utdf
from greenband.timing.bands import Setting, as_timed
from synchro.forms import CLEAN, SAVED
from synchro.towns import EIGHT_PHASE, corridor

LEADING = (((1, 2), (3, 4)), ((5, 6), (7, 8)))
LAGGING = (((2, 1), (3, 4)), ((5, 6), (7, 8)))


@pytest.mark.parametrize(("to", "offset"), [(0, 82), (1, 10), (2, 15), (3, 70), (4, 10)])
def test_the_export_is_the_file_that_would_have_been_written_for_the_new_timing(save, to, offset):
    old, new = corridor(), corridor()
    old.signal(2, zero=20, to=to)
    new.signal(2, [[EIGHT_PHASE[0][0][::-1], EIGHT_PHASE[0][1]], EIGHT_PHASE[1]], zero=70, to=to)
    assert export_utdf(save(old), {"2": Setting(offset, LAGGING)}).decode() == new.text()


@pytest.mark.parametrize("form", SAVED)
def test_the_way_the_file_was_saved_is_kept(save, load, form):
    plan = {"2": Setting(71, LAGGING)}
    expected = SAVED[form](export_utdf(save(CLEAN), plan).decode())
    exported = export_utdf(save(SAVED[form](CLEAN)), plan)
    assert exported == (expected if isinstance(expected, bytes) else expected.encode())
    assert as_timed(load(exported).problems[0]).settings["2"] == plan["2"]


def test_an_unchanged_signal_is_not_touched_even_if_its_offset_row_is_wrong(save):
    text = CLEAN.replace("Offset,2,32.0", "Offset,2,5")
    assert export_utdf(save(text), {"2": Setting(32, LEADING)}).decode() == text


def test_rows_that_the_file_leaves_empty_stay_empty(save):
    text = re.sub(r"\n((Local)?Yield(170)?,2),[^\n]*,[^\n]*", r"\n\1,,,,,,,,", CLEAN)
    assert export_utdf(save(text), {"2": Setting(0, LAGGING)}).decode().count(",2,,,,,,,,\n") == 4


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"9": Setting(0, LEADING)}, 'no controller "9"'),
        ({"2": Setting(90, LEADING)}, "offset of 90 s is not inside its cycle"),
        ({"2": Setting(0, LEADING[:1])}, "controller 2 cannot take the plan"),
        ({"3": Setting(0, LAGGING)}, "controller 3 has no BRP"),
    ],
)
def test_a_plan_that_does_not_fit_the_file_is_refused(save, plan, message):
    with pytest.raises(InputError, match=message):
        export_utdf(save(re.sub(r"BRP,3,.*\n", "", CLEAN)), plan)
