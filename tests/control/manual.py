"""The tables of docs/developers/code.md that are drawn from the code's own. `make manual` writes them in."""

import re

from greenband.control.policy.controllers import ALARM_AT_ONCE, ControllerState
from greenband.control.policy.rules import RULES
from support.outside import ROOT

PAGE = ROOT / "docs" / "developers" / "code.md"


def table(headings, rows):
    lines = [f"| {' | '.join(map(str, row))} |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def alarm(state):
    if not state.is_trouble:
        return "None"
    return "At once" if state in ALARM_AT_ONCE else "After half an hour" if state.is_routine else "After `settle_s`"


def parts(text):
    """The meaning of each state is written on the page itself."""
    meanings = dict(re.findall(r"^\| (.+?) \| (.+?) \|", text, flags=re.MULTILINE))
    states = ((state, meanings[state], alarm(state)) for state in ControllerState)
    return {
        "rules": "\n".join(f"{n}. {rule.__doc__}" for n, rule in enumerate(RULES, start=1)),
        "controller states": table(("State", "Meaning", "Alarm"), states),
    }


def redrawn(text):
    for name, part in parts(text).items():
        text, count = re.subn(f"(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>{part}\n\2", text, flags=re.DOTALL)
        assert count == 1, name
    return text


if __name__ == "__main__":
    PAGE.write_text(redrawn(PAGE.read_text()))
