"""The published schemas and the reference pages stay true to the code."""

import json
import re
import tomllib

import jsonschema
import pytest
from typer.main import get_command

from greenband.cli.main import app
from greenband.commissioning.starter import starter_files
from greenband.site.controllers import Defaults, SiteSignal
from greenband.site.learning import Fix, Learning
from greenband.site.model import Alarms, Control, Site, Solver, Web
from greenband.site.overrides import Override, parse_overrides
from greenband.site.periods import Calendar, Group, Period, SpeedZone, StreetChange
from greenband.timing.actuation import ActuatedPhase, Actuation, Crossing
from greenband.timing.approaches import Approach, Turn
from greenband.timing.plan import Plan, PlannedBand, PlannedSignal, Stage
from greenband.timing.problem import Arterial, Direction, Phase, Problem, Signal
from support.commands import greenband
from support.networks import demo, problem_of
from support.outside import ROOT

TABLES = {
    "configuration.md": {
        "Top level": Site,
        "[control]": Control,
        "[solver]": Solver,
        "[web]": Web,
        "[alarms]": Alarms,
        "[learning]": Learning,
        "[[learning.fix]]": Fix,
        "[defaults]": Defaults,
        "[[signal]]": SiteSignal,
        "[[group]]": Group,
        "[[period]]": Period,
        "[[period.street]]": StreetChange,
        "[calendar]": Calendar,
        "[[speed_zone]]": SpeedZone,
        "[[override]]": Override,
    },
    "files.md": {
        "Problem": Problem,
        "Signal": Signal,
        "Phase": Phase,
        "Actuation": Actuation,
        "Actuated phase": ActuatedPhase,
        "Crossing": Crossing,
        "Arterial": Arterial,
        "Direction": Direction,
        "Approach": Approach,
        "Turn": Turn,
        "Plan": Plan,
        "Planned signal": PlannedSignal,
        "Planned band": PlannedBand,
        "Stage": Stage,
    },
}


def documented(page, heading):
    """Each key in the table under a heading, with the cell that follows it."""
    section = re.search(
        rf"^#+ {re.escape(heading)}\n(.*?)(?=^#+ |\Z)", (ROOT / "docs" / page).read_text(), re.M | re.S
    )[1]
    rows = re.findall(r"^\| (`.*?`) \|(.*?)\|", section, re.M)
    return {key: cell.strip() for keys, cell in rows for key in re.findall("`(.*?)`", keys)}


@pytest.mark.parametrize(("page", "heading"), [(page, heading) for page in TABLES for heading in TABLES[page]])
def test_every_key_is_documented_with_its_default_and_no_other(page, heading):
    model, rows = TABLES[page][heading], documented(page, heading)
    inherited = Defaults.model_fields if model is SiteSignal else ()
    fields = {field.alias or name: field for name, field in model.model_fields.items() if name not in inherited}
    assert rows.keys() == fields.keys()
    for key, field in fields.items() if model not in (Plan, PlannedSignal, PlannedBand, Stage) else ():
        assert (rows[key] == "required") == field.is_required(), key
        if isinstance(field.default, bool | int | float | str):
            assert json.loads(rows[key].strip("`")) == field.default, key


def test_every_command_and_flag_is_documented_and_every_command_has_an_example():
    text = (ROOT / "docs" / "commands.md").read_text()
    commands = get_command(app).commands
    flags = {flag for command in commands.values() for each in command.params for flag in each.opts if flag[:2] == "--"}
    assert set(re.findall(r"--[a-z][a-z-]*", text)) - {"--help", "--version"} == flags
    for name, command in commands.items():
        assert f"`greenband {name}" in text
        assert name == "demo" or f"greenband {name} " in command.help


def starter():
    problem = problem_of(demo())
    ports = {signal.id: 20_000 + index for index, signal in enumerate(problem.signals)}
    return starter_files(problem, protocol="ntcip", ports=ports, device="", control=True, time_zone="UTC")


def examples():
    return re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "configuration.md").read_text(), re.S)


def test_the_examples_in_the_reference_are_valid_for_the_demo_network(tmp_path):
    *schedule, overrides = examples()
    site = Site.model_validate(tomllib.loads("\n".join([starter()["site.toml"], *schedule])))
    assert len(site.periods) > 1 and site.speed_zones
    assert len(parse_overrides(overrides, tmp_path, site)) > 2


@pytest.mark.parametrize("kind", ["site", "overrides", "problem"])
def test_a_published_schema_is_current_and_tells_good_from_bad(kind):
    schema = json.loads((ROOT / "config" / f"{kind}.schema.json").read_text())
    current = json.loads(greenband("schema", kind).stdout)
    assert outline(schema) == outline(current), "run `make schemas`"
    text = "\n".join([starter()["site.toml"], *examples()[:-1]]) if kind == "site" else examples()[-1]
    good = demo() if kind == "problem" else json.loads(json.dumps(tomllib.loads(text), default=str))
    jsonschema.validate(good, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(good | {"misspelt": 1}, schema)


def outline(schema):
    """What a schema says, less the phrasing that differs between releases of pydantic."""
    models = {"": schema} | schema["$defs"]
    return {
        name: ({key: value.get("default") for key, value in model["properties"].items()}, model.get("required"))
        for name, model in models.items()
    }
