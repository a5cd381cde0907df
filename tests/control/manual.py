"""The parts of docs/control.md that are drawn from the code's tables. `make manual` writes them in."""

import re

from greenband.control.policy.groups.rules import RULES
from greenband.control.policy.states import AT_REST, STANDINGS, TRANSITIONS
from support.outside import ROOT

PAGE = ROOT / "docs" / "control.md"


def table(headings, rows):
    lines = [f"| {' | '.join(map(str, row))} |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def diagram():
    """The states of rest are one box."""

    def node(states):
        return "at_rest" if len(states) > 1 or states <= AT_REST.keys() else next(iter(states)).replace(" ", "_")

    arrows = (f"    {node(each.sources)} --> {node(each.targets)}: {each.when}" for each in TRANSITIONS)
    names = ('    state "at rest" as at_rest', '    state "going back" as going_back')
    return "\n".join(["```mermaid", "stateDiagram-v2", *names, *arrows, "```"])


def alarm(standing):
    if not standing.trouble:
        return "None"
    return "At once" if standing.urgent else "After half an hour" if standing.routine else "After `settle_s`"


def parts():
    return {
        "rules": table(("", "If", "Then"), ((n, rule.when, rule.then) for n, rule in enumerate(RULES, start=1))),
        "group states": table(("At rest", "Meaning"), AT_REST.items()),
        "diagram": diagram(),
        "controller states": table(
            ("State", "Meaning", "Alarm"), ((k, s.when, alarm(s)) for k, s in STANDINGS.items())
        ),
    }


def redrawn(text):
    for name, part in parts().items():
        text, count = re.subn(f"(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>{part}\n\2", text, flags=re.DOTALL)
        assert count == 1, name
    return text


if __name__ == "__main__":
    PAGE.write_text(redrawn(PAGE.read_text()))
