"""What the daemon is doing and why: for `greenband status`, the alarm command and systemd."""
