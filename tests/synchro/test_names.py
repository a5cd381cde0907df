"""The names that signals get."""

import pytest

from synchro.towns import corridor


@pytest.mark.parametrize("spelling", ["Main st", "MAIN ST.", "main  street"])
def test_a_street_that_is_spelt_two_ways_is_named_once(load, spelling):
    town = corridor()
    town.set("Links", 2, "Name", EB=spelling, NB="Oak Rd", SB="Oak Ln")
    assert load(town).problems[0].signals[1].name == "Main St & Oak Rd & Oak Ln"
