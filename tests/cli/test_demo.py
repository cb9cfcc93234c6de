import re

import pytest

from coldspin import ColdspinError
from coldspin.cli._client import Client
from coldspin.cli._demo_story import Story
from tests.daemon import run_cli


@pytest.mark.parametrize(("layout", "asleep"), [("spread", 9), ("packed", 30)])
def test_the_demo_runs_and_cleans_up(tmp_path, layout, asleep):
    result = run_cli("demo", "--pace", 0, "--layout", layout, env={"TMPDIR": tmp_path})
    assert result.returncode == 0, result.stderr
    for line in (f"{asleep} disks are asleep", "rebuilt from", "Every byte was right", "% saved"):
        assert line in result.stdout.decode()
    decode = re.search(r"is decoded from (\d+) others", result.stdout.decode())
    assert int(decode[1]) < 20 if layout == "spread" else not decode
    assert not list(tmp_path.iterdir())


def test_a_wrong_byte_ends_the_demo_and_other_keys_are_left_alone(start_daemon):
    daemon = start_daemon("--code", "rs-4-2", "--policy", "always-on")
    daemon.put("mine", b"kept")

    class Meddler(Client):
        def request(self, method, path, **options):
            if method == "PUT":
                options["content"] += b"!"
            return super().request(method, path, **options)

    with Meddler(daemon.url) as client, pytest.raises(ColdspinError, match="wrong bytes"):
        Story(client, pace=0).tell()
    assert [block["key"] for block in daemon.http.get("/v1/blocks").json()["blocks"]] == ["mine"]
