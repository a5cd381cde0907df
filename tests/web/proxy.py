"""Debian's nginx with the configuration that is shipped, moved to a folder and a port of the test's own."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager

from support.outside import ROOT, tool

PASSWORD = "correct horse"
_AROUND = """
daemon off; {user} pid nginx.pid; events {{}}
http {{
    access_log off; client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp;
    scgi_temp_path tmp; gzip on; include greenband.conf;
}}
"""


def socket_folder(folder):
    """As greenband.tmpfiles makes it. Under root, nginx's workers are then another user, as on a real box."""
    _, path, mode, _, group, _ = (ROOT / "systemd" / "greenband.tmpfiles").read_text().splitlines()[-1].split()
    folder.chmod(0o755)
    (made := folder / "run").mkdir()
    if os.geteuid() == 0:
        shutil.chown(made, group=group)
    made.chmod(int(mode, 8))
    return path, made


@contextmanager
def nginx(folder, users=("ana", "vic", "zoë")):
    """Yields its port, and the path of the socket on which it expects the daemon."""
    shipped_folder, run = socket_folder(folder)
    (folder / "users").touch()
    for user in users:
        subprocess.run([tool("htpasswd"), "-bB", folder / "users", user, PASSWORD], check=True, capture_output=True)
    (folder / "users").chmod(0o644)
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", "key.pem"]
    request = [tool("openssl"), "req", "-x509", *key, "-subj", "/CN=signals-box", "-out", "certificate.pem"]
    subprocess.run(request, cwd=folder, check=True, capture_output=True)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port, text = listener.getsockname()[1], (ROOT / "systemd" / "nginx.conf").read_text()
        for shipped, here in {
            "/etc/nginx/greenband": folder,
            shipped_folder: run,
            " 443 ": f" 127.0.0.1:{port} ",
        }.items():
            assert shipped in text
            text = text.replace(shipped, str(here))
        (folder / "greenband.conf").write_text(text)
        (folder / "nginx.conf").write_text(_AROUND.format(user="user www-data;" * (os.geteuid() == 0)))
        command = [tool("nginx"), "-p", folder, "-c", folder / "nginx.conf", "-e", folder / "nginx.log"]
        # nginx takes over the sockets that this variable names, so the port is never free and is ready at once.
        listener.setblocking(False)
        proxy = subprocess.Popen(command, env={"NGINX": f"{listener.fileno()};"}, pass_fds=[listener.fileno()])
    try:
        yield port, run / "console.sock"
    finally:
        proxy.terminate()
        proxy.wait()
