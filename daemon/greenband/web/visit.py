"""One request: who makes it, the pass that it sees, and filling in a page's template for it."""

import re
from dataclasses import dataclass
from datetime import datetime
from enum import Enum
from functools import cache, cached_property
from urllib.parse import urlencode

from flask import g
from jinja2 import ChoiceLoader, Environment, PackageLoader
from markupsafe import Markup, escape

from greenband import __version__
from greenband.control.policy.proposal import describe_gain
from greenband.files.words import printable
from greenband.report.drawing.marks import BY_STATE
from greenband.report.rendering import templates
from greenband.web.console import Console
from greenband.web.snapshot import Snapshot
from greenband.web.streets import Streets, units_of
from greenband.web.verdict import STARTING, Trouble, troubles_of, verdict_of

_COMMAND_OR_NAME = re.compile(r'`(?P<command>[^`]+)`|(?:\b(?P<kind>[Ss]ignal|[Gg]roup|[Pp]eriod) )?"(?P<id>[^"]*)"')
_WITHOUT_A_SHELL = {
    "Waiting for `greenband approve`": "Waiting for approval",
    "until `greenband resume`": "until someone resumes",
    ", or an earlier `greenband resume`": ", unless someone resumes sooner",
    "Look at `greenband status` or `greenband preview` again": "Look at the plan that waits now",
}


class Door(Enum):
    """How a request came in."""

    LOOPBACK = "a loopback address"
    NETWORK = "another address"
    PROXY = "the Unix socket, which only the proxy can open"


@dataclass(frozen=True)
class Visit:
    console: Console
    snapshot: Snapshot
    door: Door
    user: str | None  # as the proxy gives it

    @property
    def may_act(self) -> bool:
        return self.user in self.snapshot.site.web.operators

    @property
    def streets(self) -> Streets:
        return self.console.streets(self.snapshot)

    @cached_property
    def troubles(self) -> list[Trouble]:
        return troubles_of(self.snapshot)

    def page(self, template: str, **values: object) -> str:
        snapshot = self.snapshot
        return render(
            template,
            visit=self,
            snapshot=snapshot,
            status=snapshot.status,
            verdict=verdict_of(snapshot, self.troubles),
            units=units_of(snapshot.site),
            **values,
        )

    def when(self, moment: datetime | None) -> str:
        """As in `08:05`, with the date if that is not today's."""
        if moment is None:
            return ""
        local = moment.astimezone(self.snapshot.site.zone)
        return f"{local:%H:%M}" if local.date() == self.snapshot.status.updated_at.date() else f"{local:%Y-%m-%d %H:%M}"

    def signal(self, key: str) -> Markup:
        return _anchor(link("signal", id=key), self.snapshot.name(key))

    def group(self, name: str) -> Markup:
        return _anchor(link("group", id=name), name) if name in self.snapshot.groups else escape(printable(name))

    def sentence(self, text: str | None) -> Markup:
        """The daemon's words, with each signal named by its cross streets and linked to its page."""
        text = printable(text or "")
        for for_a_shell, plain in _WITHOUT_A_SHELL.items():
            text = text.replace(for_a_shell, plain)
        parts, end = [], 0
        for match in _COMMAND_OR_NAME.finditer(text):
            parts += [text[end : match.start()], self._marked_up(match)]
            end = match.end()
        return Markup().join([*parts, text[end:]])

    def _marked_up(self, match: re.Match[str]) -> str:
        kind = (match["kind"] or "signal").lower()
        if match["command"]:
            return Markup("<code>{}</code>").format(match["command"])
        if kind == "signal" and match["id"] in self.snapshot.signals:
            return self.signal(match["id"])
        if kind == "group" and match["id"] in self.snapshot.groups:
            return Markup("{} {}").format(match["kind"], self.group(match["id"]))
        return match[0]


def current_visit() -> Visit:
    visit: Visit = g.visit
    return visit


def link(page: str, **query: object) -> str:
    """Every page is one step from the root, and its links are relative, so a proxy may serve them under any path."""
    given = urlencode({key: value for key, value in query.items() if value not in (None, "")})
    return f"{page}?{given}" if given else page


def _anchor(address: str, words: str) -> Markup:
    return Markup('<a href="{}">{}</a>').format(address, printable(words))


def render(template: str, **values: object) -> str:
    return _templates().get_template(template).render(values)


@cache
def _templates() -> Environment:
    """The console's own, and the report's for the parts that they share."""
    found = templates().overlay(loader=ChoiceLoader([PackageLoader(f"greenband.{each}") for each in ("web", "report")]))
    helpers = {"link": link, "describe_gain": describe_gain, "marks": BY_STATE, "version": __version__}
    found.globals = found.globals | helpers | {"visit": None, "verdict": STARTING}
    return found
