"""The Flask application: what every request must pass, what every answer carries, and the routes for programs."""

import gzip
import unicodedata
from collections.abc import Iterable
from http import HTTPStatus
from ipaddress import ip_address
from urllib.parse import urlsplit
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from flask import Blueprint, Flask, Response, abort, g, request
from werkzeug.exceptions import HTTPException, InternalServerError, NotFound

from greenband.files.errors import FailureError, InputError
from greenband.web.acting import acting
from greenband.web.console import Console
from greenband.web.pages import pages
from greenband.web.visit import Door, Visit, current_visit, render

USER_HEADER = "X-Remote-User"
_DOOR = "greenband.door"  # in the WSGI environment, where a client can put only keys that start with HTTP_
_WORTH_COMPRESSING_BYTES = 1000
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; "
    "img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}

programs = Blueprint("programs", __name__)


def create_app(console: Console) -> Flask:
    app = Flask(__name__)  # it logs as a child of the daemon's logger
    app.before_request(lambda: _admit(console))
    app.after_request(_finish)
    app.register_error_handler(HTTPException, _error_page)
    for kind in (InputError, FailureError):
        app.register_error_handler(kind, lambda error: _error_page(InternalServerError(str(error))))
    app.add_url_rule("/static/console.css", "style", lambda: Response(render("console.css"), mimetype="text/css"))
    for blueprint in (programs, pages, acting):
        app.register_blueprint(blueprint)
    return app


def through(door: Door, app: WSGIApplication) -> WSGIApplication:
    """The application as one server offers it."""

    def answer(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        return app(environ | {_DOOR: door}, start_response)

    return answer


def _admit(console: Console) -> Response | None:
    """A response here is a refusal."""
    door, snapshot = request.environ[_DOOR], console.snapshot
    if door is Door.LOOPBACK and not _names_loopback(request.headers.get("Host", "localhost")):
        return _plain("This page answers only to localhost and loopback addresses.", HTTPStatus.MISDIRECTED_REQUEST)
    if request.method not in ("GET", "HEAD"):
        if door is not Door.PROXY:
            return _plain("This port is read-only.", HTTPStatus.METHOD_NOT_ALLOWED, Allow="GET, HEAD")
        if request.headers.get("Origin") != f"https://{request.headers.get('Host')}":
            return _plain("Nothing was done: only the console's own HTTPS pages may ask.", HTTPStatus.FORBIDDEN)
    if snapshot:
        g.visit = Visit(console, snapshot, door, _user() if door is Door.PROXY else None)
    elif request.blueprint == programs.name:
        return _plain("The daemon is starting.", HTTPStatus.SERVICE_UNAVAILABLE)
    elif request.blueprint:
        return Response(render("layout.html.j2"), HTTPStatus.SERVICE_UNAVAILABLE)
    return None


def _names_loopback(host: str) -> bool:
    """Another site's page can reach loopback by pointing its own name there, but its requests still bear that name."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name.removesuffix(".") == "localhost" or ip_address(name).is_loopback
    except ValueError:
        return False


def _user() -> str | None:
    name = request.headers.get(USER_HEADER, "").encode("latin-1").decode(errors="replace")
    return unicodedata.normalize("NFC", name) or None


def _finish(response: Response) -> Response:
    response.headers.update(_HEADERS)
    response.vary.add("Accept-Encoding")
    is_large = not response.direct_passthrough and (response.content_length or 0) > _WORTH_COMPRESSING_BYTES
    if is_large and request.accept_encodings["gzip"]:
        response.set_data(gzip.compress(response.get_data(), compresslevel=5))
        response.content_encoding = "gzip"
    return response


def _plain(text: str, status: HTTPStatus = HTTPStatus.OK, **headers: str) -> Response:
    return Response(f"{text}\n", status, headers, mimetype="text/plain")


def _error_page(error: HTTPException) -> Response:
    status = HTTPStatus(error.code or HTTPStatus.INTERNAL_SERVER_ERROR)
    usual = {
        NotFound.description: "There is no such page.",
        InternalServerError.description: "This page could not be made. The daemon's log says why.",
    }
    text = usual.get(error.description or "", error.description) or status.phrase
    if "visit" not in g or request.blueprint == programs.name:
        return _plain(text, status)
    return Response(current_visit().page("message.html.j2", text=text, is_final=request.method == "POST"), status)


@programs.get("/healthz")
def health() -> Response:
    if ailment := current_visit().snapshot.ailment():
        abort(HTTPStatus.SERVICE_UNAVAILABLE, ailment)
    return _plain("ok")


@programs.get("/status.json")
def status() -> Response:
    visit = current_visit()
    text = visit.console.answers.get("status", visit.snapshot, visit.snapshot.status.model_dump_json)
    return Response(text, mimetype="application/json")


@programs.get("/metrics")
def metrics() -> Response:
    from greenband.web.metrics import metrics_text  # a box that nobody scrapes does without the library

    visit = current_visit()
    text = visit.console.answers.get("metrics", visit.snapshot, lambda: metrics_text(visit.snapshot))
    return Response(text, content_type="text/plain; version=0.0.4; charset=utf-8")
