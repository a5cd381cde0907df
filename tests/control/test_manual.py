from control.manual import PAGE, redrawn


def test_the_manual_shows_the_rules_and_states_that_the_code_has():
    assert PAGE.read_text() == redrawn(PAGE.read_text()), "run `make manual`"
