"""net-snmp's snmpd, as a front that speaks SNMPv2c and v3 for a simulated controller."""

import os
import socket
import subprocess
from contextlib import contextmanager

from greenband_drivers.ntcip.user import User
from support.outside import tool

USER = User("greenband", b"signing-phrase", b"hiding-phrase")
READS, WRITES = "reading-word", "writing-word"
_NAMES = {"sha-1": "SHA", "aes-128": "AES", "aes-256-cisco": "AES-256-C"}


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def proxy(folder, behind, users=(USER,), *, port=None, engine="first", access="rwuser"):
    """Yields its port. It counts its boots in `folder`."""
    port = port or free_port()
    folder.mkdir(exist_ok=True)
    lines = [
        f"engineID {engine}",
        f"rocommunity {READS} 127.0.0.1",
        f"rwcommunity {WRITES} 127.0.0.1",
        f"proxy -v 2c -c public 127.0.0.1:{behind} .1.3.6.1.4.1.1206",
    ]
    for user in users:
        auth, privacy = (_NAMES.get(name, name.upper()) for name in (user.auth_protocol, user.privacy_protocol))
        lines += [
            f"createUser {user.name} {auth} {user.auth_key.decode()} {privacy} {user.privacy_key.decode()}",
            f"{access} {user.name} priv",
        ]
    (folder / "agent.conf").write_text("\n".join(lines) + "\n")
    files = ",".join(str(file) for file in (folder / "snmpd.conf", folder / "agent.conf") if file.exists())
    arguments = ["-f", "-Lo", "-C", "-c", files, "-I", "proxy,vacm_conf,usmConf", f"udp:127.0.0.1:{port}"]
    environment = os.environ | {"SNMP_PERSISTENT_DIR": str(folder), "SNMPCONFPATH": str(folder), "MIBS": ""}
    with subprocess.Popen([tool("snmpd"), *arguments], stdout=subprocess.PIPE, text=True, env=environment) as agent:
        try:
            assert any(line.startswith("NET-SNMP version") for line in agent.stdout), "snmpd did not start"
            agent.stdout.close()  # or its log of each request would fill the pipe
            yield port
        finally:
            agent.kill()
