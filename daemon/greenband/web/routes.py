"""What each path answers. The templates and the Prometheus client are loaded only if someone asks for them."""

from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import TYPE_CHECKING

from greenband.web.server import Answer, plain
from greenband.web.snapshot import Snapshot

if TYPE_CHECKING:
    from greenband.web.status_page import StatusPage


class Routes:
    """The control loop sets `snapshot`, and the server's thread reads it. Each answer is made once a pass at most."""

    def __init__(self, state_folder: Path) -> None:
        self.snapshot: Snapshot | None = None
        self._state_folder = state_folder
        self._page: StatusPage | None = None
        self._made: dict[str, tuple[Snapshot, bool, bytes]] = {}
        self._makers: dict[str, tuple[str, Callable[[Snapshot], bytes]]] = {
            "/": ("text/html; charset=utf-8", self._html),
            "/metrics": ("text/plain; version=0.0.4; charset=utf-8", _metrics),
            "/status.json": ("application/json", lambda snapshot: snapshot.status.model_dump_json().encode()),
        }

    def answer(self, path: str) -> Answer:
        snapshot = self.snapshot
        if path != "/healthz" and path not in self._makers:
            return plain(HTTPStatus.NOT_FOUND, f"There is only {', '.join(self._makers)} and /healthz.")
        if snapshot is None:
            return plain(HTTPStatus.SERVICE_UNAVAILABLE, "The daemon is starting.")
        ailment = snapshot.ailment()
        if path == "/healthz":
            return plain(HTTPStatus.SERVICE_UNAVAILABLE if ailment else HTTPStatus.OK, ailment or "ok")
        content_type, make = self._makers[path]
        made = self._made.get(path)
        if not (made and made[0] is snapshot and made[1] == bool(ailment)):
            made = self._made[path] = snapshot, bool(ailment), make(snapshot)
        return Answer(HTTPStatus.OK, content_type, made[2])

    def _html(self, snapshot: Snapshot) -> bytes:
        from greenband.web.status_page import StatusPage

        self._page = self._page or StatusPage(self._state_folder)
        return self._page.html(snapshot).encode()


def _metrics(snapshot: Snapshot) -> bytes:
    from greenband.web.metrics import metrics_text

    return metrics_text(snapshot)
