"""The HTTP server, and clients that are slow, stuck, many or wrong."""

import socket
import threading
from contextlib import ExitStack, contextmanager, suppress

import pytest

from greenband.web.server import MOST_CONNECTIONS, Server, tcp_listener, unix_listener
from report.clients import get

LARGE = b"x" * 15_000_000  # more than the sockets will buffer


def echo(environ, start_response):
    body = LARGE if environ["PATH_INFO"] == "/large" else environ["PATH_INFO"].encode()
    start_response("200 OK", [("Content-Length", str(len(body)))])
    return [body]


@contextmanager
def serving(app=echo, port=0, request_s=600, answer_s=600):
    listener = tcp_listener("127.0.0.1", port)
    server = Server(listener, app, request_s, answer_s)
    try:
        yield listener.getsockname()[1]
    finally:
        server.close()


def connect(port, request=b""):
    client = socket.create_connection(("127.0.0.1", port), timeout=30)
    client.sendall(request)
    return client


def everything(client):
    """All that arrives until the server hangs up."""
    parts = []
    with client, suppress(ConnectionResetError):
        parts.extend(iter(lambda: client.recv(1 << 20), b""))
    return b"".join(parts)


def test_a_connection_carries_one_request():
    with serving() as port:
        answer = everything(connect(port, b"GET /a HTTP/1.1\r\nHost: localhost\r\n\r\n" * 50))
    assert answer.count(b"200 OK") == 1


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [
        (b"\x16\x03\x01\r\n\r\n", b"400"),
        (b"GET /a HTTP/1.1\r\nX: " + b"x" * 16_364, b"431"),
        (b"POST /a HTTP/1.1\r\nContent-Length: 20000\r\n\r\n", b"413"),
    ],
    ids=["nonsense", "headers", "body"],
)
def test_nonsense_and_endless_requests_are_refused(request_bytes, status):
    with serving() as port:
        assert everything(connect(port, request_bytes)).split()[1] == status


def test_stuck_clients_are_dropped_oldest_first_and_shut_nobody_out():
    with serving() as port, ExitStack() as stack:
        mute = [stack.enter_context(connect(port, b"GET /")) for _ in range(MOST_CONNECTIONS + 200)]
        assert get(port, "/a") == (200, "/a")
        assert {everything(client) for client in mute[:200]} == {b""}
        mute[-1].sendall(b"a HTTP/1.0\r\n\r\n")
        assert everything(mute[-1]).endswith(b"/a")


def test_clients_that_take_no_answer_hold_no_worker_and_are_dropped_too():
    with serving() as port, ExitStack() as stack:
        deaf = [stack.enter_context(connect(port, b"GET /large HTTP/1.0\r\n\r\n")) for _ in range(3)]
        assert [client.recv(1) for client in deaf] == [b"H"] * 3
        assert get(port, "/a")[0] == 200
        for _ in range(2 * MOST_CONNECTIONS):
            stack.enter_context(connect(port))
        assert get(port, "/a")[0] == 200
        assert len(everything(deaf[0])) < len(LARGE)


def test_a_request_whose_answer_is_being_made_outlasts_a_flood():
    started, finish = threading.Event(), threading.Event()

    def slow(environ, start_response):
        if environ["PATH_INFO"] == "/slow":
            started.set()
            finish.wait(60)
        return echo(environ, start_response)

    with serving(slow) as port, ExitStack() as stack:
        patient = connect(port, b"GET /slow HTTP/1.0\r\n\r\n")
        assert started.wait(30)
        for _ in range(2 * MOST_CONNECTIONS):
            stack.enter_context(connect(port, b"GET /"))
        assert get(port, "/a")[0] == 200
        finish.set()
        assert everything(patient).endswith(b"/slow")


def test_a_request_that_never_ends_is_timed_out():
    with serving(request_s=0.01) as port:
        assert everything(connect(port, b"GET /")) == b""


def test_closing_frees_the_port_without_waiting_for_an_answer():
    started, finish = threading.Event(), threading.Event()

    def slow(environ, start_response):
        started.set()
        finish.wait(60)
        return echo(environ, start_response)

    with serving(slow) as port:
        client = connect(port, b"GET /a HTTP/1.0\r\n\r\n")
        assert started.wait(30)
    assert everything(client) == b""
    with serving(port=port):
        assert get(port, "/a")[0] == 200
    finish.set()


def test_an_abandoned_socket_is_replaced_but_not_one_in_use_nor_another_file(socket_path):
    with unix_listener(socket_path), pytest.raises(OSError, match="already in use"):
        unix_listener(socket_path)
    assert socket_path.is_socket()
    unix_listener(socket_path).close()
    socket_path.unlink()
    socket_path.write_text("notes")
    with pytest.raises(OSError, match="already in use"):
        unix_listener(socket_path)
    assert socket_path.read_text() == "notes"
