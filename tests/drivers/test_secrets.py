"""Communities and keys, from the site file to the wire, and nowhere else."""

import json
from contextlib import ExitStack

import pytest

from drivers.proxy import READS, USER, WRITES, proxy
from greenband.files.errors import InputError
from greenband.site.load import load_config
from greenband_drivers.ntcip.user import User
from greenband_drivers.switchboard import Address
from support.commands import greenband
from support.launch import simulator
from support.networks import network, signal, street
from support.town import site_text

DATA = network([signal("A"), signal("B")], [street("Main", "AB", [300], phases=(2,))])
FILES = {
    "reads": READS,
    "writes": WRITES,
    "auth": USER.auth_key.decode(),
    "privacy": USER.privacy_key.decode(),
    "wrong": "mistaken-phrase",
    "short": "hunter2",
}
V3 = 'snmp_version = "3"\nsnmp_user = "greenband"\nauth_key_file = "auth"\nprivacy_key_credential = "privacy"'
V2C = 'snmp_version = "2c"\ncommunity_file = "reads"\nwrite_community_credential = "writes"'


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Writes a site with these lines in [defaults], and these in signal B."""
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    for name, secret in FILES.items():
        (tmp_path / name).write_text(f"{secret}\n")

    def write(defaults, own="", ports=(20001, 20002)):
        text = site_text(DATA, {key: Address(port=port) for key, port in zip("AB", ports, strict=True)})
        text = text.replace("[defaults]\n", f"[defaults]\n{defaults}\n").replace('id = "B"', f'id = "B"\n{own}', 1)
        text = text.replace("budget_s = 10", "budget_s = 1").replace("[web]", "[web]\nport = 0")
        (tmp_path / "site.toml").write_text(text)
        return tmp_path / "site.toml"

    return write


def shown(text):
    return [secret for secret in FILES.values() if secret in text or secret.encode().hex() in text.lower()]


def test_a_signal_inherits_each_secret_unless_it_names_its_own(site):
    config = load_config(site(V3, 'auth_key_credential = "wrong"\nprivacy_protocol = "aes-256"\nany_reply_port = true'))
    own = User(USER.name, b"mistaken-phrase", USER.privacy_key, "sha-256", "aes-256")
    assert [(each.dialect.user, each.any_reply_port) for each in config.addresses.values()] == [
        (USER, False),
        (own, True),
    ]
    other = load_config(site(V2C, 'write_community_file = "short"'))
    assert [(each.dialect.community, each.dialect.write_community) for each in other.addresses.values()] == [
        (READS.encode(), WRITES.encode()),
        (READS.encode(), b"hunter2"),
    ]
    assert shown(repr([config, other])) == []


def test_secrets_that_a_signal_does_not_use_are_not_read(site):
    config = load_config(site(f'{V3}\ncommunity_file = "none"', 'snmp_version = "1"\ncommunity_file = "reads"'))
    assert [(each.dialect.version, each.dialect.user) for each in config.addresses.values()] == [
        ("3", USER),
        ("1", None),
    ]


def test_a_site_can_be_checked_without_its_credentials(site, monkeypatch):
    monkeypatch.delenv("CREDENTIALS_DIRECTORY")
    assert load_config(site(V3), credentials_needed=False).site.signals["A"].snmp_user == USER.name
    with pytest.raises(InputError, match="privacy_key_credential: CREDENTIALS_DIRECTORY is not set"):
        load_config(site(V3))


@pytest.mark.parametrize(
    ("defaults", "own", "cause"),
    [
        (V3, 'auth_key = "hunter2"', '"B": auth_key is a password and has no place here; use auth_key_file'),
        ('privacy_key = "hunter2"', "", "defaults: privacy_key is a password"),
        ("", 'write_community = "hunter2"', "use write_community_file or write_community_credential"),
        (V3, 'auth_password = "hunter2"', "unknown key"),
        (V3, 'auth_key_file = "short"', '"B": auth_key_file: .* at least 8 characters'),
        (V3, 'privacy_key_file = "none"', '"B": privacy_key_file: .* cannot be read'),
        (V3 + '\nprivacy_key_file = "privacy"', "", "give privacy_key_file or privacy_key_credential, not both"),
        ("", 'snmp_version = "3"', '"B".* SNMPv3 needs snmp_user'),
        ("", V3.rpartition("\n")[0], '"B".* needs privacy_key_file or privacy_key_credential'),
        (V3.partition("\n")[2], "", 'snmp_user is used only with snmp_version = "3"'),
        (V3, f'snmp_user = "{"u" * 33}"', "snmp_user: must be a name of 1 to 32 bytes"),
        (V3, 'auth_protocol = "md5"', "auth_protocol: must be 'sha-1'"),
        (V3, 'privacy_protocol = "des"', "privacy_protocol: must be 'aes-128'"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is_echoed(site, defaults, own, cause):
    with pytest.raises(InputError, match=cause) as raised:
        load_config(site(defaults, own))
    assert shown(str(raised.value)) == []


def test_a_serial_line_cannot_carry_v3(site):
    path = site(V3)
    path.write_text(path.read_text().replace('protocol = "ntcip"', 'protocol = "ntcip-serial"'))
    with pytest.raises(InputError, match='snmp_version must be "1" or "2c" for ntcip-serial'):
        load_config(path)


@pytest.mark.long
@pytest.mark.parametrize(
    ("defaults", "mistake", "cause"),
    [
        (V3, 'auth_key_file = "wrong"', "check the authentication key"),
        (V2C, 'community_file = "wrong"\nretries = 0\ntimeout_s = 0.2', "the community"),
    ],
    ids=["3", "2c"],
)
def test_a_whole_run_commands_through_snmpd_and_shows_no_secret(tmp_path, site, defaults, mistake, cause):
    config, state = ("--config", tmp_path / "site.toml"), ("--state-dir", tmp_path / "state")
    with simulator(tmp_path, DATA) as (_, port), ExitStack() as stack:
        ports = [stack.enter_context(proxy(tmp_path / f"proxy{k}", port + k)) for k in range(2)]
        site(defaults, mistake, ports)
        runs = [
            greenband("probe", *config, status=1),
            greenband("run", *config, *state, "--once", "--verbose", status=1),
            greenband("status", *state, "--json"),
        ]
        assert all(cause in done.stdout + done.stderr for done in runs)
        site(defaults, "", ports)
        runs += [greenband("run", *config, *state, "--once", "--verbose"), greenband("probe", *config, "--json")]
        assert [finding["running"] for finding in json.loads(runs[-1].stdout)] == [15, 15]
    runs += [greenband("status", *state, "--json"), greenband("history", *state, "--all", "--json")]
    kept = "".join(file.read_bytes().decode("latin-1") for file in state[1].rglob("*") if file.is_file())
    assert cause in kept
    assert shown(kept + "".join(done.stdout + done.stderr for done in runs)) == []
