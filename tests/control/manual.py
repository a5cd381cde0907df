"""The tables of docs/developers/code.md that are drawn from the code's own. `make manual` writes them in."""

import re

from greenband.control.policy.controllers import STATE_TRAITS
from greenband.control.policy.rules import RULES
from support.outside import ROOT

PAGE = ROOT / "docs" / "developers" / "code.md"


def table(headings, rows):
    lines = [f"| {' | '.join(map(str, row))} |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def alarm(traits):
    if not traits.trouble:
        return "None"
    return "At once" if traits.urgent else "After half an hour" if traits.routine else "After `settle_s`"


def parts():
    return {
        "rules": "\n".join(f"{n}. {rule.__doc__}" for n, rule in enumerate(RULES, start=1)),
        "controller states": table(
            ("State", "Meaning", "Alarm"), ((k, s.when, alarm(s)) for k, s in STATE_TRAITS.items())
        ),
    }


def redrawn(text):
    for name, part in parts().items():
        text, count = re.subn(f"(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>{part}\n\2", text, flags=re.DOTALL)
        assert count == 1, name
    return text


if __name__ == "__main__":
    PAGE.write_text(redrawn(PAGE.read_text()))
