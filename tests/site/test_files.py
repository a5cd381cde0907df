"""site.toml and overrides.toml: what `init` writes, and what `check` says of mistakes."""

import json
from datetime import UTC, datetime

import pytest

from greenband.commissioning.starter import starter_files
from greenband.files.errors import InputError
from greenband.site.group_settings import InForce, group_settings
from greenband.site.load import load_config, read_overrides, read_site
from greenband.site.overrides import parse_overrides
from support.commands import greenband
from support.networks import demo, problem_of, with_traffic
from support.town import high_street, period


def write_site(folder, data=None, protocol="ntcip"):
    problem = problem_of(data or demo())
    ports = {signal.id: 20_000 + index for index, signal in enumerate(problem.signals)}
    files = starter_files(
        problem, protocol=protocol, ports=ports, device="/dev/ttyS9", control=True, time_zone="America/Phoenix"
    )
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder / "site.toml"


def edited(folder, old, new, protocol="ntcip"):
    path = write_site(folder, protocol=protocol)
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1) if old else text + new)
    return path


def overrides(folder, text):
    path = write_site(folder)
    (folder / "overrides.toml").write_text(f"[[override]]\n{text}\n")
    site = load_config(path).site
    return site, read_overrides(path, site)


def test_a_new_site_keeps_all_of_the_problem_whatever_its_names(tmp_path):
    name = 'O\'Neil "St"\n[x] \\ \x7f 🚦 {{ 1 }}'
    data = json.loads(json.dumps(demo()).replace('"H1"', json.dumps(name)).replace('"Harbor Ave"', json.dumps(name)))
    data["signals"][0] |= {"pinned_offset_s": 9, "pinned_rings": [[[2, 1], [4]], [[5, 6], [8]]]}
    data["arterials"][0]["inbound"] |= {"min_band_s": 4, "queue_clearance_s": [0, 1, 2, 3, 4.5]}
    site = load_config(path := write_site(tmp_path, data)).site
    assert site.arterials == problem_of(data).arterials
    (pin,) = read_overrides(path, site)
    assert (pin.signal, pin.offset_s, pin.sequence) == (name, 9, ((2, 1), (5, 6)))


def test_a_new_site_has_the_pedestrian_calls_of_the_crossings(tmp_path):
    data, crossing = demo(), {"walk_s": 5, "dont_walk_s": 10}
    calls_ph = {"2": 0, "4": 20, "8": 2.5}
    data["signals"][0]["crossings"] = {phase: crossing | {"calls_ph": each} for phase, each in calls_ph.items()}
    first, *others = load_config(write_site(tmp_path, data)).site.signals.values()
    assert first.pedestrian_calls_ph == {4: 20, 8: 2.5}
    assert not any(signal.pedestrian_calls_ph for signal in others)


@pytest.mark.parametrize(
    ("calls", "message"),
    [
        ("{ 9 = 5 }", "H1.*pedestrian_calls_ph names phase 9, which is not in rings"),
        ("{ 4 = -1 }", "H1.*pedestrian_calls_ph.*0"),
        ("{ north = 1 }", "H1.*pedestrian_calls_ph.*north"),
    ],
)
def test_bad_pedestrian_calls_are_refused(tmp_path, calls, message):
    with pytest.raises(InputError, match=message):
        load_config(edited(tmp_path, 'id = "H1"', f'id = "H1"\npedestrian_calls_ph = {calls}'))


def with_lanes(volume_vph):
    data = with_traffic(high_street(), (volume_vph, 500))
    left = {"id": "L", "volume_vph": 80, "phases": [2], "shares_with": "T", "shared_share": 0.25, "bay_m": 45.5}
    data["approaches"][0]["turns"] += [
        left | {"calls": [2, 6], "detector_m": 18},
        {"id": "R", "volume_vph": 40, "lanes": 0, "shares_with": "T", "shared_share": 0, "calls": []},
    ]
    return data


def test_a_new_site_keeps_lanes_and_detectors_under_a_periods_volumes_too(tmp_path):
    path = write_site(tmp_path, with_lanes(900))
    (tmp_path / "am.json").write_text(json.dumps(with_lanes(1200)))
    path.write_text(path.read_text() + period("am", "06:00", "09:00", 1, more='volumes_from = "am.json"\n'))
    site = load_config(path).site
    (morning,) = group_settings(site, InForce(site.periods[0])).values()
    assert site.approaches == problem_of(with_lanes(900)).approaches
    assert morning.approaches == problem_of(with_lanes(1200)).approaches


def test_init_observes_by_default_and_never_replaces_an_edited_file(tmp_path):
    (problem := tmp_path / "demo.json").write_text(json.dumps(demo()))
    greenband("init", problem, tmp_path / "site")
    path = tmp_path / "site" / "site.toml"
    assert "observe mode" in greenband("check", "--config", path).stdout
    path.write_text("# mine")
    assert "--force" in greenband("init", problem, tmp_path / "site", status=2).stderr
    assert path.read_text() == "# mine"
    assert f"{path}: format: is missing" in greenband("check", "--config", path, status=2).stderr
    assert "port" in greenband("init", problem, tmp_path / "high", "--base-port", 65_530, status=2).stderr
    assert not (tmp_path / "high").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("poll_s = 30", "pol_s = 30", 'control.pol_s: unknown key; did you mean "poll_s"?'),
        ("poll_s = 30", "poll_s = 0", "control.poll_s: must be greater than or equal to 1, not 0"),
        ("poll_s = 30", "poll_s = ", "column 10: not valid TOML: Invalid value"),
        ('"127.0.0.1"\n', '"192.0.2.5:161"\n', "defaults.host: must be an IP address or a name alone"),
        ('"127.0.0.1"\n', '"192.000.002.010"\n', "with no zeros in front"),
        ('"127.0.0.1"\n', '"192.0.2"\n', "must be four numbers"),
        ("", '[period]\nid = "am"', "takes double brackets: [[period]]"),
        ('mode = "control"', "mode = \u201ccontrol\u201d", "must be straight"),
        ('mode = "control"', 'mode = "on"', "mode: must be 'observe', 'approve' or 'control', not \"on\""),
        ("America/Phoenix", "America/Pheonix", 'did you mean "America/Phoenix"?'),
        ("port = 20001", "port = 20000", 'signals "H1" and "H2" have the same address'),
        ("port = 20001", "port = 70000", 'signal "H2": port: must be less than or equal to 65535'),
        ("port = 20001", 'protocol = "modbus-rtu"', 'signal "H2": modbus-rtu needs a device'),
        ("port = 20001", 'missing_objects = ["splitTime"]', '"splitTime" is not one of the optional objects'),
        ("port = 20001", 'community_file = "none"', 'signal "H2": community_file: '),
        ("port = 20001", 'community_credential = "snmp"', "CREDENTIALS_DIRECTORY is not set"),
        ("port = 20001", 'protocol = "modbus-tcp"\nregister_map = "site.toml"', "name: unknown key"),
        ("spare_patterns = [15, 16]", "spare_patterns = [15, 15]", "two different pattern numbers"),
        ("spare_patterns = [15, 16]", "", 'signal "H1": control mode needs spare_patterns'),
        ("", period("am", "6 am", "09:00", 1), 'period "am": start: must be a time on the 24-hour clock'),
        ("", period("am", "06:00", "09:00", 1, '"mo"'), "period \"am\": days entry 1: must be 'mon', "),
        ("", period("am", "06:00", "09:00", 15), "pattern 15 is in spare_patterns, but a period uses it"),
        ("", period("am", "06:00", "09:00", 1, more="free = true"), "give either pattern, or free = true"),
        ("", period("am", "06:00", "09:00", 1, more="patterns.H9 = 2"), 'patterns: there is no signal "H9"'),
        ("", '[[group]]\nid = "g"\nsignals = ["H1", "H1"]', 'signal "H1" is listed twice'),
        ("", '[calendar]\ncountry = "Narnia"', 'calendar: no holidays are known for "Narnia"'),
    ],
)
def test_a_mistake_in_the_site_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError) as raised:
        load_config(edited(tmp_path, old, new))
    assert message in str(raised.value)


@pytest.mark.parametrize("host", ["192.0.2.10", "2001:db8::1", "fe80::1%eth0", "cabinet-7.example.", "7a"])
def test_a_host_is_an_address_or_a_name(tmp_path, host):
    assert load_config(edited(tmp_path, '"127.0.0.1"\n', f'"{host}"\n')).addresses["H1"].host == host


def test_metres_may_be_spelt_the_american_way(tmp_path):
    assert load_config(edited(tmp_path, '"metres"', '"meters"')).site.web.units == "metres"


def test_drops_on_one_line_must_agree_on_it(tmp_path):
    with pytest.raises(InputError, match='"H1" and "H2" share /dev/ttyS9, but differ in baud'):
        load_config(edited(tmp_path, "drop = 2", "drop = 2\nbaud = 1200", "ntcip-serial"))


def test_a_secret_comes_from_a_file_or_a_credential_and_is_never_shown(tmp_path, monkeypatch):
    (tmp_path / "snmp").write_text("hunter2\r\n", encoding="utf-8-sig")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    for key in ("community_file", "community_credential"):
        config = load_config(edited(tmp_path, "port = 20001", f'port = 20001\n{key} = "snmp"'))
        assert [config.addresses[name].dialect.community for name in ("H1", "H2")] == [b"public", b"hunter2"]
        assert "hunter2" not in repr(config)
    with pytest.raises(InputError, match="use community_file") as raised:
        load_config(edited(tmp_path, "port = 20001", 'community = "hunter2"'))
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('signal = "H11"\noffset_s = 3', 'override entry 1: signal: there is no signal "H11"; did you mean "H1"?'),
        ('signal = "H1"\noffset_s = 3.5', 'override "H1": offset_s: must be a whole number, not 3.5'),
        ('signal = "h1"\noffset_s = 3', 'did you mean "H1"?'),
        ('arterial = "Ferry\u00a0St"\nweight = 2', "It looks the same, but"),
        ('signal = "H1"\nsequence = [2, 1]', "sequence: must be a list of pairs"),
        ('signal = "H1"\nweight = 3', "weight does not go with signal"),
        ('signal = "H1"\noffset_s = 3\nexclude = true', "cannot also be pinned"),
        ('signal = "H2"\nsequence = [[4, 2]]', 'sequence: [2, 4] is not in swappable for signal "H2"'),
        ('arterial = "Ferry St"\ndirection = "inbound"\nweight = 2', "has no inbound direction"),
        ('arterial = "Ferry"\nweight = 2', 'did you mean "Ferry St"?'),
        ('period = "am"', 'there is no period "am"'),
        ("freeze = true\nhand_back = true", "exactly one of"),
        ("trial = true\nfrom = 2031-06-02", "a trial runs for a set time"),
        ("freeze = true\nuntil = 18:00:00", "until: must be a date and time"),
        ("freeze = true\nuntill = 2031-06-01", 'untill: unknown key; did you mean "until"?'),
        ("freeze = true\nfrom = 2031-06-02\nuntil = 2031-06-01", "until must be later than from"),
    ],
)
def test_a_mistake_in_the_overrides_is_named(tmp_path, text, message):
    with pytest.raises(InputError) as raised:
        overrides(tmp_path, text)
    assert message in str(raised.value)


@pytest.mark.parametrize(
    ("until", "utc"),
    [
        ("2031-06-01T18:00:00", (2, 1)),
        ('"2031-06-01 18:00"', (2, 1)),
        ("2031-06-01T18:00:00Z", (1, 18)),
        ("2031-06-01", (2, 7)),
    ],
)
def test_an_end_is_in_the_sites_zone_and_a_bare_date_includes_that_day(tmp_path, until, utc):
    site, (entry,) = overrides(tmp_path, f"freeze = true\nuntil = {until}")
    assert entry.span_s(site.zone)[1] == datetime(2031, 6, *utc, tzinfo=UTC).timestamp()


def test_a_target_ratio_follows_a_changed_weight(tmp_path):
    site, entries = overrides(tmp_path, 'arterial = "Harbor Ave"\ndirection = "inbound"\nweight = 3.6')
    (settings,) = group_settings(site, InForce(None, entries)).values()
    assert settings.arterials[0].target_ratio == pytest.approx(2.4)


def test_feet_and_mph_are_converted_and_may_not_stand_beside_metres(tmp_path):
    way = "phases = [2, 2], distances_ft = [1000], speeds_mph = [30]"
    signal = '[[signal]]\nid = "{}"\nhost = "{}"\noffset_reference = "first_green_end"\nrings = [[[2], [4]]]\n'
    text = 'format = 1\nname = "x"\ntime_zone = "UTC"\n' + signal.format("A", "a") + signal.format("B_ft", "b")
    text += f'[[arterial]]\nid = "Main"\nsignals = ["A", "B_ft"]\noutbound = {{ {way} }}\n'
    (path := tmp_path / "site.toml").write_text(text + '[[period]]\nid = "p"\npattern = 1\npatterns = { B_ft = 2 }\n')
    site = read_site(path)
    assert (site.arterials[0].outbound.distances_m, site.periods[0].patterns) == ((304.8,), {"B_ft": 2})
    (override,) = parse_overrides('[[override]]\narterial = "Main"\nspeed_mph = 25', path, site)
    assert override.speed_kmh == pytest.approx(40.23, abs=0.01)
    path.write_text(text.replace("distances_ft", "distances_m = [300], distances_ft"))
    with pytest.raises(InputError, match="distances_ft and distances_m are both given"):
        read_site(path)


def site_with_period(folder, keys):
    path = write_site(folder, with_traffic(high_street()))
    text = path.read_text().replace('id = "B"', 'id = "B"\npedestrian_calls_ph = { 4 = 1, 8 = 2 }')
    path.write_text(text + period("AM", "06:00", "09:00", 1, more=keys))
    return read_site(path)


def test_a_periods_speeds_reach_its_streets_and_approaches_and_a_change_to_the_street_wins(tmp_path):
    keys = 'speeds_mph = { "C outbound" = 25, "C inbound" = 25 }\n'
    site = site_with_period(
        tmp_path, keys + 'street = [{ arterial = "High St", direction = "inbound", speed_kmh = 60 }]'
    )
    (group,) = group_settings(site, InForce(site.periods[0])).values()
    assert group.arterials[0].outbound.speeds_kmh == (36, 40.2336, 36)
    assert group.arterials[0].inbound.speeds_kmh == (60, 60, 60)
    assert {each.id for each in group.approaches if each.speed_kmh == 40.2336} == {"C outbound", "C inbound"}
    assert site.arterials_in(None)["High St"].outbound.speeds_kmh == (36, 36, 36)


def test_a_periods_pedestrian_calls_replace_the_signals_phase_by_phase(tmp_path):
    site = site_with_period(tmp_path, "pedestrian_calls_ph.B = { 4 = 30 }")
    assert site.signals_in(site.periods[0])["B"].pedestrian_calls_ph == {4: 30, 8: 2}
    assert site.signals_in(None)["B"].pedestrian_calls_ph == {4: 1, 8: 2}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('speeds_kmh."C outbund" = 40', 'no approach "C outbund"; did you mean "C outbound"'),
        ('speeds_kmh."C outbound" = 0', "speeds_kmh.C outbound: must be greater than or equal to 5"),
        ("pedestrian_calls_ph.Z = { 4 = 1 }", 'no signal "Z"'),
        ("pedestrian_calls_ph.B = { 9 = 1 }", 'signal "B" has no phase 9'),
    ],
)
def test_mistakes_in_a_periods_traffic_are_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=f'period "AM".*{message}'):
        site_with_period(tmp_path, keys)
