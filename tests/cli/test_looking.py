"""Listings, metadata, the status, energy and help."""

import json
import re

import pytest
import typer

from coldspin import ColdspinError
from coldspin.cli._main import app
from tests.cli.running import invoke
from tests.daemon import wait_until
from tests.service.with_a_bucket import s3_client


def document(daemon, *arguments):
    return json.loads(invoke(daemon, *arguments, "--json").stdout)


def test_ls_is_recursive_unless_asked_for_one_folder(daemon):
    for key in ("t/a", "t/b/c", "t/b/d", "t/e", "tt"):
        daemon.put(key, b"1")
    flat = document(daemon, "ls", "t")
    assert (list(flat), len(flat["blocks"])) == (["blocks"], 5)
    assert set(flat["blocks"][0]) == {"key", "size", "etag", "lost"}
    lines = invoke(daemon, "ls", "-d", "t").stdout.splitlines()
    assert [line.split() for line in lines] == [["1", "t/a"], ["folder", "t/b/"], ["1", "t/e"]]
    assert document(daemon, "ls", "-d", "t/")["folders"] == ["t/b/"]


def test_metadata_is_set_shown_and_changed_within_a_namespace(daemon):
    apart = ("--namespace", "apart")
    invoke(daemon, "put", *apart, "k", "-m", "a=b=é", "-m", "gone=", answer="bytes")
    assert document(daemon, "meta", *apart, "k")["metadata"] == {"a": "b=é", "gone": ""}
    changed = invoke(daemon, "meta", *apart, "k", "c=\x1b[2J", "--remove", "gone").stdout
    assert changed.endswith("meta     a=b=é\nmeta     c=\\x1b[2J\n")
    assert invoke(daemon, "ls", *apart, "-l").stdout.endswith("  k  a=b=é  c=\\x1b[2J\n")
    assert invoke(daemon, "get", *apart, "k").stdout == "bytes"
    assert invoke(daemon, "ls", "--namespaces").stdout == "apart\n"
    assert "namespaces: apart (`coldspin ls --namespace" in invoke(daemon, "status").stdout


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["meta", "k"], "there is no block 'k'"),
        (["meta", "k", "colour"], "written NAME=VALUE"),
        (["meta", "k", "a=1", "--remove", "a"], "both set and removed"),
        (["rm", "-n", "", "k"], "--namespace needs a name"),
        (["ls", "-n", ".."], "a namespace has 1 to 63"),
        (["ls", "-n", "a", "--bucket", "b"], "not both"),
        (["ls", "--bucket", "none"], "there is no bucket"),
        (["ls", "\udcff"], "not valid UTF-8"),
        (["disk", "fail", "6"], "there is no disk 6"),
    ],
)
def test_bad_input_is_named(daemon, arguments, complaint):
    with pytest.raises(ColdspinError, match=complaint):
        invoke(daemon, *arguments)


def test_buckets_are_named_by_the_status_listed_and_fetched(daemon, tmp_path):
    s3 = s3_client(daemon)
    s3.create_bucket(Bucket="pail")
    for key, data in {"in/": b"", "in/a": b"one", "top": b"two"}.items():
        s3.put_object(Bucket="pail", Key=key, Body=data)
    assert "S3 buckets: pail (`coldspin ls --bucket" in invoke(daemon, "status").stdout
    assert document(daemon, "ls", "--buckets") == {"buckets": ["pail"]}
    pail = ("--bucket", "pail")
    assert invoke(daemon, "ls", *pail, "-d").stdout.split() == ["folder", "in/", "3", "top"]
    assert "fetched 2 objects" in invoke(daemon, "get", *pail, "-r", "", tmp_path).output
    assert (tmp_path / "in/a").read_bytes() == b"one"
    assert "skipped 2 identical" in invoke(daemon, "get", *pail, "-r", "", tmp_path).output


def test_energy_gives_the_historys_figures(daemon):
    def saved():
        return document(daemon, "energy")["month"]["saved_kwh"] * 1000

    least = wait_until(lambda: (now := saved()) > 1 and now, "a saving")
    text = invoke(daemon, "energy", "--span", "month").stdout
    used, always_on, shown = map(float, re.findall(r"([\d.]+) Wh", text))
    assert least / 2 < shown == pytest.approx(always_on - used, abs=0.2)
    assert "at $0.25 a kWh" in text


def test_a_new_arrays_status_claims_no_saving_and_bears_hidden_buckets(start_daemon):
    daemon = start_daemon("--code", "rs-4-2", "--policy", "always-on", "--buckets-over-rest", "off")
    daemon.put("key", b"x")
    text = invoke(daemon, "status").stdout
    assert "nothing saved yet (modelled" in text
    assert "counting any S3 objects" in text


def paths_of(command, path=()):
    yield path, command
    for name, each in getattr(command, "commands", {}).items():
        yield from paths_of(each, (*path, name))


def test_every_help_names_its_options_plainly(capsys):
    root, texts = typer.main.get_command(app), {}
    for path, command in paths_of(root):
        assert root.main([*path, "--help"], standalone_mode=False) == 0
        texts[" ".join(path)] = text = capsys.readouterr().out
        assert not re.search(r"<\w+>|default: (\(|None|False|True)|[{}\xa0]", text), path
        for option in command.params:
            # The oldest typer loses an argument's help under a current click.
            if option.help or option.param_type_name != "argument":
                assert option.help.split()[0] in text, (path, option.name)
    assert re.search(r"--disk-size SIZE .*\s+.*\[default: 4GiB", texts["serve"])
    assert "[OPTIONS] KEY [TARGET]" in texts["get"]
    assert "--span hour|day|month" in texts["energy"]


def test_the_name_of_a_bucket_or_a_namespace_in_place_of_a_key_gets_a_hint(daemon, tmp_path):
    s3_client(daemon).create_bucket(Bucket="mistaken")
    invoke(daemon, "put", "-n", "muddled", "k", answer="bytes")
    for name, hint in {
        "mistaken": "mistaken is an S3 bucket: see `coldspin ls --bucket mistaken`",
        "s3://mistaken/in/it": "--bucket mistaken",
        "muddled/": "muddled is a namespace: see `coldspin ls --namespace muddled`",
    }.items():
        result = daemon.cli("ls", name)
        assert (result.returncode, result.stdout, hint in result.stderr.decode()) == (0, b"", True)
        for command in (["get", name], ["get", "-r", name, tmp_path], ["rm", "-ry", name]):
            with pytest.raises(ColdspinError, match=hint):
                invoke(daemon, *command)
    invoke(daemon, "rm", "-n", "muddled", "k")
    assert invoke(daemon, "ls", "unheard-of").output == ""
    daemon.put("mistaken/too", b"")
    assert invoke(daemon, "ls", "mistaken").output.split() == ["0", "mistaken/too"]
