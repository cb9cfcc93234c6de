"""Settings as people type them, and the daemon that a configuration file describes."""

import os
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from typer.testing import CliRunner

from coldspin import ColdspinError
from coldspin.cli._main import app
from coldspin.cli.client import _configured_daemon
from coldspin.cli.client._configured_daemon import configured_token, configured_url
from coldspin.cli.config._reading import read_config
from coldspin.service import load_settings
from tests.cli.running import invoke, said
from tests.daemon import run_cli

PROFILE = "{active_watts=3, idle_watts=2, standby_watts=1, spin_up_watts=9, spin_up_seconds=5}"


@pytest.fixture(autouse=True)
def no_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith("COLDSPIN_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def config(tmp_path):
    return tmp_path / "coldspin.toml"


@pytest.mark.parametrize(
    ("name", "typed", "word"),
    [
        ("layout", "PACKED", "packed"),
        ("layout", " Spread ", "spread"),
        ("policy", "Always_On", "always-on"),
        ("policy", "always on", "always-on"),
        ("power_driver", "SG-Start", "sg_start"),
        ("buckets_over_rest", "OFF", "off"),
        ("drive", "Red Plus", "red-plus"),
        ("code", "RS-6-4", "rs-6-4"),
        ("code", "LDPC-36-27 ", "ldpc-36-27"),
    ],
)
def test_a_word_is_read_in_any_case_from_anywhere(monkeypatch, name, typed, word):
    needed = {"data": "data", "disk_folders": ["a"]}
    found = [load_settings({name: typed}, needed), load_settings({}, needed | {name: typed})]
    monkeypatch.setenv(f"COLDSPIN_{name.upper()}", typed)
    found.append(load_settings({}, needed))
    assert [getattr(settings, name) for settings in found] == [word] * 3


def test_a_users_own_names_stay_as_they_are(config, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "RS-6-4").touch()
    config.write_text(
        f'data = "Data"\ncode = "RS-6-4"\ndrive = "ES2"\ndrives.ES2 = {PROFILE}\n'
        '[[S3-Keys]]\nAccess-Key = "Me"\nsecret-key = "Mine"\nRole = "Add Only"\nbuckets = ["*"]\n'
    )
    settings = load_settings({}, read_config(config))
    assert (settings.data.name, settings.code, settings.drive) == ("Data", "RS-6-4", "ES2")
    assert settings.store_options().drive.idle_watts == 2
    assert [(key.access_key, key.role) for key in settings.s3_keys] == [("Me", "add-only")]
    with pytest.raises(ColdspinError, match="bad layout 'PACKT': Input should be 'spread' or"):
        load_settings({"layout": "PACKT"}, read_config(config))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('layout =\xa0"packed"', "a no-break space"),
        ("layout = “packed”", "a left double quotation mark"),
        ("layout = packed", "a word needs quotes"),
    ],
)
def test_a_line_that_only_looks_right_is_explained(config, line, cause):
    config.write_text(f"data = 'a'\r\n{line}\r\n")
    with pytest.raises(ColdspinError, match=f"line 2, column .*{cause}"):
        read_config(config)


def test_the_words_of_other_flags_are_read_in_any_case(daemon):
    assert "disks asleep" in invoke(daemon, "energy", "--span", "HOUR").stdout
    assert "packed layout" in invoke(daemon, "reshape", "--dry-run", "--layout", "Packed").stdout
    assert "rs-6-3" in invoke(daemon, "reshape", "--dry-run", "--code", "RS-6-3").stdout
    daemon.wait_for_sleepers(2)
    assert " sleep " in invoke(daemon, "events", "--kind", "SLEEP").stdout


def test_commands_find_the_daemon_that_the_file_describes(start_daemon, config):
    daemon = start_daemon("--code", "rs-4-2", env={"COLDSPIN_TOKEN": "secret"})
    daemon.put("found", b"")
    config.write_text(f'port = {daemon.url.rpartition(":")[2]}\ntoken = "secret"')
    env = {"COLDSPIN_CONFIG": config}
    assert "found" in said(run_cli("ls", env=env))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        other = f"http://127.0.0.1:{closed.getsockname()[1]}"
        assert other in said(run_cli("ls", "--url", other, env=env), 1)
        assert other in said(run_cli("ls", env=env | {"COLDSPIN_URL": other}), 1)


@pytest.mark.parametrize(
    ("text", "env", "url", "note"),
    [
        ("", {}, "http://127.0.0.1:8080", ""),
        ('Port = " 81"\nhost = "0.0.0.0"', {}, "http://127.0.0.1:81", ""),
        ('host = "::"\ntls_cert = "a.pem"', {}, "https://[::1]:8080", ""),
        ('host = "a"\nport = 1', {"COLDSPIN_HOST": "b", "COLDSPIN_PORT": "2"}, "http://b:2", ""),
        ("port = 0", {}, "http://127.0.0.1:8080", "any free port"),
        ('port = "http"', {}, "http://127.0.0.1:8080", "bad port 'http'"),
        ("port 81", {}, "http://127.0.0.1:8080", "not valid TOML"),
        (None, {}, "http://127.0.0.1:8080", "cannot be read"),
    ],
)
def test_the_address_is_the_one_served_or_a_note_says_why_not(
    config, monkeypatch, capsys, text, env, url, note
):
    if text is not None:
        config.write_text(text)
    for name, value in {**env, "COLDSPIN_CONFIG": str(config)}.items():
        monkeypatch.setenv(name, value)
    assert configured_url() == url
    notes = capsys.readouterr().err
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("text", "its_own", "others"),
    [
        ("", "http://localhost:8080 http://[::1]:8080", "http://localhost:81 http://a:8080"),
        ('host = "127.0.0.2"', "http://127.0.0.2:8080", "http://127.0.0.1:8080"),
        ('host = "127.0.0.1"', "http://localhost:8080", "http://[::1]:8080"),
        ('host = "localhost"', "http://127.0.0.1:8080", "http://127.0.0.2:8080"),
        ('host = "::1"', "http://[::1]:8080 http://localhost:8080", "http://127.0.0.1:8080"),
        ('host = "0.0.0.0"', "http://127.0.0.1:8080 http://localhost:8080", "http://[::1]:8080"),
        ('host = "::"', "http://127.0.0.1:8080 http://[::1]:8080", "http://a:8080"),
        ('tls_cert = "a.pem"', "https://localhost:8080", "http://localhost:8080"),
        ("port = 0", "http://127.0.0.1:8080 http://localhost:81", "http://a:81"),
    ],
)
def test_the_files_token_is_for_its_daemon_alone(config, monkeypatch, text, its_own, others):
    config.write_text(f'{text}\ntoken = "secret"')
    monkeypatch.setenv("COLDSPIN_CONFIG", str(config))
    assert set(map(configured_token, its_own.split())) == {"secret"}
    assert set(map(configured_token, others.split())) == {None}


def test_with_any_free_port_the_token_goes_only_to_an_address_that_is_given(config, monkeypatch):
    tokens = []

    class Listener(BaseHTTPRequestHandler):
        def do_GET(self):
            tokens.append(self.headers["Authorization"])
            self.send_error(500)

    config.write_text('port = 0\ntoken = "secret"')
    monkeypatch.setenv("COLDSPIN_CONFIG", str(config))
    with HTTPServer(("127.0.0.1", 0), Listener) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(_configured_daemon, "DEFAULT_URL", url)
        CliRunner().invoke(app, ["status"])
        CliRunner().invoke(app, ["status", "--url", url])
        CliRunner().invoke(app, ["status"], env={"COLDSPIN_URL": url})
        server.shutdown()
    assert tokens == [None, "Bearer secret", "Bearer secret"]
