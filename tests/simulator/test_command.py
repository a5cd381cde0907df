"""The real `greenband-sim`, with net-snmp's tools as its clients."""

import json
import os
import resource
import signal as signals
import socket
import subprocess

import pytest
from typer.testing import CliRunner

from greenband_simulator.cli import app
from simulator.rig import problem, signal
from support.launch import simulator
from support.outside import tool

ASC, GLOBAL = ".1.3.6.1.4.1.1206.4.2.1", ".1.3.6.1.4.1.1206.4.2.6"


def net_snmp(folder, name, port, *arguments):
    command = [tool(name), "-v1", "-c", "public", "-m", "", "-Oqn", "-t", "10", f"127.0.0.1:{port}", *arguments]
    environment = os.environ | {"SNMP_PERSISTENT_DIR": str(folder), "SNMPCONFPATH": str(folder)}
    return subprocess.run(command, capture_output=True, text=True, env=environment, timeout=60)


@pytest.fixture(scope="module")
def snmp(tmp_path_factory):
    folder = tmp_path_factory.mktemp("street")
    data = problem(signal(), signal(id="B", offset_s=44), signal(id="C"))
    with simulator(folder, data) as (_, port):
        yield lambda name, k, *arguments: net_snmp(folder, name, port + k, *arguments)


def test_snmpget_and_snmpgetnext(snmp):
    assert snmp("snmpget", 1, f"{ASC}.4.7.1.3.1", f"{ASC}.4.10.0").stdout.split()[1::2] == ["44", "1"]
    assert snmp("snmpgetnext", 0, f"{ASC}.4.7").stdout == f"{ASC}.4.7.1.2.1 100\n"
    assert "noSuchName" in snmp("snmpget", 0, f"{ASC}.4.7.1.3.17").stderr


def test_snmpwalk_finds_each_object_where_the_standard_puts_it(snmp):
    walk = snmp("snmpwalk", 0, ".1.3.6.1.4.1.1206")
    found = dict(line.split(" ", 1) for line in walk.stdout.splitlines() if line.startswith("."))
    expected = {"1.1.0": 16, "1.2.1.4.2": 5, "1.2.1.8.2": 40, "1.2.1.9.2": 10, "1.2.1.22.6": 2, "3.3.0": 900}
    expected |= {"3.5.0": 6, "3.6.0": 2, "3.8.0": 128, "4.2.0": 3, "4.7.1.4.9": 9, "4.9.1.3.1.8": 33, "4.9.1.5.1.6": 1}
    expected |= {"4.11.0": 2, "4.15.0": 255, "5.3.1.2.1": 1, "5.4.0": 1, "6.2.1.16.1": 2, "7.1.0": 2, "7.2.0": 16}
    assert walk.returncode == 0
    assert {path: int(found[f"{ASC}.{path}"]) for path in expected} == expected


def test_snmpset_needs_a_transaction_for_a_sequence(snmp):
    swap = (f"{ASC}.7.3.1.3.2.1", "x", "02010304")
    assert "genError" in snmp("snmpset", 2, *swap).stderr
    for arguments in [(f"{GLOBAL}.2.1.0", "i", "2"), swap, *((f"{GLOBAL}.2.1.0", "i", state) for state in "31")]:
        assert snmp("snmpset", 2, *arguments).returncode == 0
    assert "02 01 03 04" in snmp("snmpget", 2, swap[0]).stdout


def test_snmpset_commands_a_pattern(snmp):
    assert "badValue" in snmp("snmpset", 2, f"{ASC}.4.14.0", "i", "256").stderr
    assert snmp("snmpset", 2, f"{ASC}.4.14.0", "i", "254").returncode == 0
    assert snmp("snmpget", 2, f"{ASC}.4.10.0", f"{ASC}.3.5.0").stdout.split()[1::2] == ["254", "2"]


@pytest.mark.long
@pytest.mark.parametrize(("count", "stop"), [(150, signals.SIGTERM), (1, signals.SIGINT)])
def test_it_raises_its_open_file_limit_and_stops_cleanly(tmp_path, count, stop):
    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))

    data = problem(*(signal(id=f"S{k}", offset_s=k % 100) for k in range(count)))
    with simulator(tmp_path, data, preexec_fn=few_files) as (process, port):
        reply = net_snmp(tmp_path, "snmpget", port + count - 1, f"{ASC}.4.7.1.3.1")
        assert reply.stdout.split()[1] == str((count - 1) % 100)
        process.send_signal(stop)
        assert (process.communicate(timeout=60), process.returncode) == (("", ""), 0)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "street.json": json.dumps(problem(signal(), signal(id="B"))),
        "city.json": json.dumps(problem(*(signal(id=f"S{k}") for k in range(248)))),
        "one.json": json.dumps(problem()),
        "late.json": json.dumps(problem(signal(offset_s=100))),
        "cut.json": '{"format": 1,\n"cycle_s"',
        "deep.json": "[" * 100_000,
        "cut.toml": "format = ",
        "odd.toml": "format = 1\ncolour = 3",
        "bare.toml": "",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    return lambda line: CliRunner().invoke(app, line.split())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.json", "absent.json: cannot be read: No such file"),
        ("city.csv", "city.csv: give a problem file; `greenband import`"),
        ("cut.json", "cut.json: not valid JSON: Expecting ':' delimiter: line 2"),
        ("deep.json", "deep.json: lists and tables are nested too deep"),
        ("late.json", "late.json: signal 'A': offset_s: 100 s is not less"),
        ("street.json --scenario cut.toml", "cut.toml: not valid TOML"),
        ("street.json --scenario odd.toml", "odd.toml: colour: unknown key"),
        ("street.json --scenario bare.toml", "bare.toml: format: is missing"),
        ("street.json --time-zone ../x", "--time-zone: '../x' is not known"),
        ("street.json --base-port 65535", "2 signals from 65535 go past port 65535"),
        ("street.json --baud 9600", "--baud: ntcip has no serial line"),
        ("street.json --register-map bare.toml", "--register-map: ntcip has no registers"),
        ("street.json --protocol modbus-tcp --register-map odd.toml", "odd.toml: colour: unknown key"),
        ("city.json --protocol modbus-rtu", "modbus-rtu has room for 247 signals on a line, not 248"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(run, line, message):
    result = run(line)
    [said] = result.stderr.splitlines()
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in said


@pytest.mark.parametrize(("protocol", "kind"), [("ntcip", socket.SOCK_DGRAM), ("modbus-tcp", socket.SOCK_STREAM)])
def test_a_taken_port_is_one_line_and_exit_1(run, protocol, kind):
    with socket.socket(type=kind) as squatter:
        squatter.bind(("127.0.0.1", 0))
        port = squatter.getsockname()[1]
        result = run(f"one.json --protocol {protocol} --base-port {port}")
    [said] = result.stderr.splitlines()
    assert result.exit_code == 1
    assert f"one.json: signal 'A': cannot listen on 127.0.0.1:{port}: Address already in use" in said


def test_version_help_and_unknown_protocol(run):
    assert run("--version").stdout.startswith("greenband-sim 0.")
    assert "Examples:" in run("--help").stdout
    assert run("street.json --protocol smoke").exit_code == 2
