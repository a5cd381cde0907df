"""The HTTP server, and clients that are slow, stuck, many or wrong."""

import socket
import threading
from contextlib import ExitStack, closing, suppress
from http import HTTPStatus

import pytest

from greenband.control.journal import LOGGER
from greenband.web.server import MOST_CONNECTIONS, Server, plain
from report.clients import get

LARGE = plain(HTTPStatus.OK, "x" * 30_000_000)  # more than the sockets will buffer


def answer(path):
    if path == "/broken":
        raise ValueError(path)
    return LARGE if path == "/large" else plain(HTTPStatus.OK, path)


@pytest.fixture
def server():
    with closing(Server("127.0.0.1", 0, answer, request_s=600)) as running:
        yield running


def connect(server, request=b""):
    client = socket.create_connection(("127.0.0.1", server.port), timeout=30)
    client.sendall(request)
    return client


def everything(client):
    """All that arrives until the server hangs up."""
    parts = []
    with client, suppress(ConnectionResetError):
        parts.extend(iter(lambda: client.recv(1 << 20), b""))
    return b"".join(parts)


def test_it_only_reads(server):
    assert get(server.port, "/a?b=c") == (200, "/a\n")
    head, _, body = everything(connect(server, b"HEAD /a HTTP/1.0\r\n\r\n")).partition(b"\r\n\r\n")
    assert (b"Content-Length: 3" in head, body) == (True, b"")
    assert get(server.port, "/a", "POST")[0] == 405


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *((host, 200) for host in ("localhost", "LocalHost:9000", "127.0.0.1:1", "[::1]:80")),
        *((host, 421) for host in ("rebound.example", "localhost.example", "127.0.0.1.example:80", "[", "")),
    ],
)
def test_on_loopback_it_answers_to_no_other_name(server, host, status):
    assert get(server.port, "/a", Host=host)[0] == status


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [(b"\x16\x03\x01\r\n\r\n", b"400"), (b"GET /a HTTP/1.1\r\nX: " + b"x" * 20_000, b"431")],
)
def test_nonsense_and_endless_requests_are_refused(server, request_bytes, status):
    assert everything(connect(server, request_bytes)).split()[1] == status


def test_a_fault_in_one_answer_is_logged_and_the_next_is_served(server, monkeypatch):
    logged = []
    monkeypatch.setattr(LOGGER, "warning", lambda text, **_: logged.append(text))
    assert get(server.port, "/broken")[0] == 500
    assert logged == ["The status page could not answer."]
    assert get(server.port, "/a")[0] == 200


def test_stuck_clients_are_dropped_oldest_first_and_shut_nobody_out(server):
    with ExitStack() as stack:
        deaf = connect(server, b"GET /large HTTP/1.0\r\n\r\n")
        deaf.recv(1)
        mute = [stack.enter_context(connect(server, b"GET /")) for _ in range(MOST_CONNECTIONS + 5)]
        assert get(server.port, "/a")[0] == 200
        assert len(everything(deaf)) < len(LARGE.body)
        assert [everything(client) for client in mute[:5]] == [b""] * 5
        mute[-1].sendall(b"a HTTP/1.0\r\n\r\n")
        assert everything(mute[-1]).endswith(b"/a\n")


def test_a_request_that_never_ends_is_timed_out():
    with closing(Server("127.0.0.1", 0, answer, request_s=0.01)) as server:
        assert everything(connect(server, b"GET /")) == b""


def test_closing_frees_the_port_without_waiting_for_an_answer():
    started, finish = threading.Event(), threading.Event()

    def slow(path):
        started.set()
        finish.wait(60)
        return answer(path)

    server = Server("127.0.0.1", 0, slow)
    client = connect(server, b"GET /a HTTP/1.0\r\n\r\n")
    assert started.wait(30)
    server.close()
    assert everything(client) == b""
    with closing(Server("127.0.0.1", server.port, answer)) as again:
        assert get(again.port, "/a")[0] == 200
    finish.set()
