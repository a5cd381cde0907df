"""The console beside the real control loop, asked through Werkzeug's test client."""

import html
import re
from contextlib import asynccontextmanager
from urllib.parse import urlencode

from werkzeug.test import Client

from greenband.site.load import load_config
from greenband.web.app import through
from greenband.web.monitor import monitored
from greenband.web.review import review
from greenband.web.visit import Door
from support.town import high_street, town

CROSS_STREETS = {
    "A": "High St & Oak Avenue",
    "B": "High St & Elm St",
    "C": "Mill Rd & High St",
    "D": "High St & 4th St",
}
ORIGIN = "https://localhost"


def named_street(data=None):
    data = data or high_street()
    return data | {"signals": [each | {"name": CROSS_STREETS[each["id"]]} for each in data["signals"]]}


def words(markup):
    """A page's text, as someone reads it."""
    inline = re.sub(r"</?(a|b|span|code)\b[^>]*>", "", re.sub(r"<svg.*?</svg>", "", markup, flags=re.DOTALL))
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", inline)).split())


def links(markup):
    return [html.unescape(each) for each in re.findall(r'<a [^>]*href="([^"]*)"', markup)]


class Visitor:
    def __init__(self, app, door=Door.LOOPBACK, user=None):
        self._client = Client(through(door, app))
        self._headers = {"X-Remote-User": user.encode().decode("latin-1")} if user else {}

    def get(self, path="", headers=(), **query):
        return self._client.get(self._address(path, query), headers=self._headers | dict(headers))

    def page(self, path="", **query):
        answer = self.get(path, **query)
        assert answer.status_code == 200, words(answer.text)
        return answer.text

    def reads(self, path="", **query):
        return words(self.page(path, **query))

    def post(self, path, form, origin=ORIGIN, **query):
        headers = self._headers | ({"Origin": origin} if origin else {})
        return self._client.post(self._address(path, query), data=form, headers=headers)

    @staticmethod
    def _address(path, query):
        return f"/{path.removeprefix('./')}" + (f"?{urlencode(query)}" if query else "")


@asynccontextmanager
async def watched(folder, data=None, port=0, socket=None, before=None, **site):
    """With a `socket`, ana and zoë are operators. `before` is given the town before its daemon starts."""
    async with town(folder, data or named_street(), **site) as place:
        acting = f'socket = "{socket}"\noperators = ["ana", "zoë"]\n' if socket else ""
        place.edit_site("[web]\n", f"[web]\nport = {port}\n{acting}")
        if before:
            before(place)
        place.start()
        with monitored(place.daemon, load_config(place.config_path).site.web, place.folder.path) as monitor:
            monitor.console.reviewer = review
            place.monitor, place.visitor = monitor, Visitor(monitor.app)
            place.logged_in = lambda user: Visitor(monitor.app, Door.PROXY, user)
            yield place


def port_of(monitor):
    return int(monitor.url.rstrip("/").rpartition(":")[2])
