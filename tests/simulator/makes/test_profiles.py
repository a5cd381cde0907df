"""The three makes, and the command's options for them."""

import asyncio
import errno
import json
import socket
from contextlib import closing

import pytest
from typer.testing import CliRunner

from greenband_drivers.ntcip.snmp import Kind, Message, Status, decode, encode
from greenband_simulator import ListenError, Quirks, serve
from greenband_simulator.cli import app
from greenband_simulator.serving.listening import listening
from simulator.rig import oid, problem, signal
from support.launch import simulator

ECONOLITE, NAZTEC, MAXTIME = (Quirks(profile=name) for name in ("econolite-asc3", "naztec-v61", "qfree-maxtime"))
THREE = problem(signal(), signal(id="B"), signal(id="C"))


def ask(host, port, name, community=b"public"):
    with closing(socket.socket(type=socket.SOCK_DGRAM)) as client:
        client.settimeout(30)
        client.sendto(encode(Message(community, Kind.GET, 1, ((oid(name), None),))), (host, port))
        return decode(client.recv(999)).bindings[0][1]


@pytest.mark.parametrize(
    ("quirks", "expected"),
    [
        (ECONOLITE, [b"Econolite", 120, 120, 100, 16, 4]),
        (NAZTEC, [b"Naztec", 48, 32, 100, 16, 2]),
        (MAXTIME, [b"Q-Free", 16, 16, 16, 40, 2]),
    ],
)
def test_each_make_has_its_sizes_and_runs_a_command(build, quirks, expected):
    rig = build(quirks=quirks)
    assert (
        rig.get("moduleMake.1", "maxPatterns", "maxSplits", "maxTimebaseAscActions", "maxPhases", "maxRings")
        == expected
    )
    rig.controller.add_pattern(expected[1], offset_s=50)
    assert rig.set({"systemPatternControl": expected[1]}, quirks.writer.encode()) == (Status.noError, 0)
    rig.wait(500)
    assert rig.steady_greens(2) == {(50, 35)}


def test_given_keys_override_the_profile_whichever_table_comes_first(build):
    tables = [{"profile": "qfree-maxtime", "patterns": 20}, {"profile": "naztec-v61"}]
    assert build(scenario={"format": 1, "quirks": tables}).get("maxPatterns", "maxSplits", "maxPhases") == [20, 32, 16]


def test_econolite_rows_swap_pairs_and_a_lagging_left_takes_the_row_that_fits(build):
    rig = build(problem(signal(rings=[[[1, 2], [3, 4]], [[6, 5], [7, 8]]])), quirks=ECONOLITE)
    assert rig.get("sequenceData.1.2", "sequenceData.1.4") == [bytes([5, 6, 7, 8]) + bytes(12), bytes(16)]
    assert [order[:4] for order in rig.get("sequenceData.10.1", "sequenceData.10.2")] == [b"\2\1\3\4", b"\5\6\x08\7"]
    rig.controller.add_pattern(2)
    assert rig.get(*(f"patternSequenceNumber.{n}" for n in (1, 2, 3))) == [5, 5, 0]
    assert rig.steady_greens(6) == {(20, 30)}


@pytest.mark.parametrize(("cycle_s", "status"), [(29, [254, 6]), (30, [1, 2])])
def test_econolite_runs_a_short_cycle_free(build, cycle_s, status):
    data = signal({2: 15, 4: cycle_s - 15}, rings=[[[2], [4]]], coordinated_phases=[2])
    assert (
        build(problem(data, cycle_s=cycle_s), quirks=ECONOLITE).get("coordPatternStatus", "localFreeStatus") == status
    )


def test_naztec_patterns_share_table_1_until_they_are_given_their_own(build):
    rig = build(quirks=NAZTEC)
    first = rig.controller.pattern(1)
    rig.controller.add_pattern(2, cycle_s=120)
    rig.controller.free_split_tables(47, 48, 2)
    assert rig.get(*(f"patternSplitNumber.{n}" for n in (2, 46, 47, 48))) == [2, 1, 32, 31]
    assert (rig.controller.pattern(1), rig.controller.pattern(48).splits_s) == (first, first.splits_s)
    before = rig.controller.tables()
    with pytest.raises(ValueError, match="none of the 32 split tables is left for pattern 31"):
        rig.controller.free_split_tables(*range(3, 40))
    assert rig.controller.tables() == before


def test_a_scenario_gives_spares_their_own_split_tables(build):
    rig = build(quirks=NAZTEC, scenario={"format": 1, "own_splits": {"patterns": [48]}})
    assert rig.get("patternSplitNumber.48") == 32


@pytest.mark.parametrize(("quirks", "running"), [(NAZTEC, 254), (Quirks(), 1)])
def test_naztec_splits_must_fill_the_cycle(build, quirks, running):
    rig = build(quirks=quirks)
    rig.controller.edit_pattern(cycle_s=101)
    assert rig.controller.running_pattern == running


def test_mixed_takes_the_makes_in_turn(tmp_path):
    with simulator(tmp_path, THREE, "--profile", "mixed") as (_, port):
        makes = [ask("127.0.0.1", port + k, "moduleMake.1", b"administrator") for k in range(3)]
    assert makes == [b"Econolite", b"Naztec", b"Q-Free"]


def test_on_the_usual_ports_each_controller_has_an_address(build):
    with socket.socket(type=socket.SOCK_DGRAM) as finder:
        finder.bind(("127.0.1.1", 0))
        port = finder.getsockname()[1]
    rig = build(problem(signal(), signal(id="B", offset_s=44)), quirks=Quirks(usual_port=port))

    async def offset():
        async with serve(rig.controllers, usual_ports=True):
            return await asyncio.to_thread(ask, "127.0.1.2", port, "patternOffsetTime.1")

    assert asyncio.run(offset()) == 44


def test_a_privileged_port_says_what_it_needs():
    said = r"127\.0\.1\.1:501: Permission denied; .* needs root"
    with pytest.raises(ListenError, match=said), listening("signal 'A'", 501, "127.0.1.1"):
        raise OSError(errno.EACCES, "")


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (1, "--profile acme", "--profile: should be econolite-asc3, naztec-v61, qfree-maxtime or mixed, not 'acme'"),
        (1, "--usual-ports --protocol modbus-tcp", "--usual-ports: the makes' own ports are for ntcip"),
        (255, "--usual-ports", "addresses for 254 signals, not 255"),
    ],
)
def test_bad_options_are_one_line_and_exit_2(tmp_path, count, options, message):
    path = tmp_path / "street.json"
    path.write_text(json.dumps(problem(*(signal(id=f"S{k}") for k in range(count)))))
    result = CliRunner().invoke(app, [str(path), *options.split()])
    [said] = result.stderr.splitlines()
    assert result.exit_code == 2
    assert message in said
