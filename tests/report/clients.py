"""Asking the test's own servers, on loopback."""

import json
import os
import re
import subprocess
from contextlib import closing
from http.client import HTTPConnection
from importlib.resources import files
from pathlib import Path
from xml.sax.saxutils import escape

from support.outside import tool

WIDE_FONT = "<style>* { letter-spacing: .2em !important; }</style></head>"
FLAWLESS = {"cutOff": [], "colliding": [], "broken": [], "spilt": [], "tooWide": False}
FLAWLESS |= {"intruders": 0, "deadLinks": 0, "fetched": 0}
ONLY_LOOPBACK = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    *("--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
]


def get(port, path="/", method="GET", **headers):
    with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def chromium(folder, url, *flags):
    """What headless Chromium prints, and what the page made it log."""
    command = [
        *(tool("chromium"), "--headless", "--enable-logging=stderr", *ONLY_LOOPBACK),
        *["--no-sandbox"] * (os.geteuid() == 0),
        f"--user-data-dir={folder / 'profile'}",
    ]
    env = os.environ | {"FONTCONFIG_FILE": str(only_font(folder))}
    done = subprocess.run([*command, *flags, url], env=env, capture_output=True, text=True, timeout=120, check=True)
    return done.stdout, [line for line in done.stderr.splitlines() if ":CONSOLE" in line]


def only_font(folder):
    """A configuration in which the Roboto of the `dev` extra is the only font, whatever the machine has."""
    fonts, cache = escape(str(files("font_roboto") / "files")), escape(str(folder / "font-cache"))
    (folder / "fonts.conf").write_text(f"<fontconfig><dir>{fonts}</dir><cachedir>{cache}</cachedir></fontconfig>")
    return folder / "fonts.conf"


def laid_out(folder, html):
    """What is found on the page in a very wide font, on a desktop and on a phone."""
    (folder / "page.html").write_text(html.replace("</head>", WIDE_FONT))
    (folder / "ruler.html").write_text(Path(__file__).with_name("ruler.html").read_text())
    dom, complaints = chromium(folder, (folder / "ruler.html").as_uri(), "--allow-file-access-from-files", "--dump-dom")
    assert not complaints
    return json.loads(re.search("<body>(.*)</body>", dom, re.DOTALL)[1])
