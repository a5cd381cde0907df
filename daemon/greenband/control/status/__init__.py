"""What the daemon is doing and why: for `greenband status`, the alarm command and systemd."""

from greenband.control.status.model import DaemonStatus, read_status

__all__ = ["DaemonStatus", "read_status"]
