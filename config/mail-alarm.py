#!/usr/bin/env python3
"""An example alarm command, which sends one e-mail for each alarm that is raised or cleared.

[alarms]
command = ["/etc/greenband/mail-alarm.py", "--server", "mail.example.org", "--to", "signals@example.org"]
"""

import argparse
import json
import smtplib
import socket
import sys
import textwrap
from email.message import EmailMessage
from email.utils import formatdate


def main() -> None:
    parser = argparse.ArgumentParser(description="Send the Greenband alarm on standard input as an e-mail.")
    parser.add_argument("--server", required=True, help="a mail relay that needs no login")
    parser.add_argument("--port", type=int, default=25)
    parser.add_argument("--to", required=True, action="append", help="repeatable")
    parser.add_argument("--sender", default=f"greenband@{socket.gethostname()}")
    arguments = parser.parse_args()

    alarm = json.load(sys.stdin)
    heading = "ALARM" if alarm["event"] == "raised" else "Cleared"
    message = EmailMessage()
    message["From"], message["To"], message["Date"] = arguments.sender, ", ".join(arguments.to), formatdate()
    message["Subject"] = textwrap.shorten(f"{heading} at {alarm['site']}: {alarm['text']}", 150)  # on one line
    message.set_content(f"{alarm['text']}\n\nThis alarm was {alarm['event']} at {alarm['at']}.\n")
    with smtplib.SMTP(arguments.server, arguments.port, socket.gethostname(), timeout=20) as server:
        server.send_message(message)


if __name__ == "__main__":
    main()
