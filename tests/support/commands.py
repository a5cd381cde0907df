"""Running the real `greenband` command."""

import json
import subprocess
import sys

GREENBAND = [sys.executable, "-m", "greenband"]


def greenband(*arguments, status=0, **options):
    done = subprocess.run([*GREENBAND, *map(str, arguments)], capture_output=True, text=True, check=False, **options)
    assert "Traceback" not in done.stderr
    assert done.returncode == status, done.stderr
    return done


def greenband_json(*arguments):
    return json.loads(greenband(*arguments, "--json").stdout)


def quick_site(folder, problem_path, port, *flags, budget_s=2):
    """`init`, with a shorter budget, and the status page on any free port. Returns the options that name the site."""
    greenband("init", problem_path, folder / "site", "--base-port", port, *flags)
    path = folder / "site" / "site.toml"
    path.write_text(
        path.read_text().replace("budget_s = 10", f"budget_s = {budget_s}").replace("[web]", "[web]\nport = 0")
    )
    return "--config", path, "--state-dir", folder / "state"
