import re
import signal
import subprocess
import threading

import pytest

from coldspin import ColdspinError
from coldspin.cli.client._client import Client
from coldspin.cli.start._demo_story import Story
from tests.daemon import COMMAND, PATIENCE_SECONDS, clean_environment, run_cli, wait_until


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("flags", "asleep"), [(["--code", "rs-6-4"], 2), ([], 9), (["--layout", "packed"], 30)]
)
def test_the_demo_runs_and_cleans_up(tmp_path, flags, asleep):
    result = run_cli("demo", "--pace", 0, *flags, env={"TMPDIR": tmp_path})
    assert result.returncode == 0, result.stderr
    for line in (f"{asleep} disks are asleep", "rebuilt from", "Every byte was right", "% saved"):
        assert line in result.stdout.decode()
    decode = re.search(r"is decoded from (\d+) others", result.stdout.decode())
    assert not decode if "packed" in flags else int(decode[1]) < 20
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


@pytest.mark.long
def test_a_named_demo_restores_the_disks_that_it_failed_and_no_others(start_daemon):
    daemon = start_daemon("--code", "rs-5-3", "--policy", "always-on")

    class CutOff(Client):
        def stream(self, *arguments, **options):
            if daemon.in_state("failed"):
                raise ColdspinError("cut off")
            return super().stream(*arguments, **options)

    with CutOff(daemon.url) as client, pytest.raises(ColdspinError, match="cut off"):
        Story(client, pace=0, name="loop").tell()
    (by_the_demo,) = daemon.in_state("failed")
    noted = daemon.get("coldspin-demo/loop/failed-disks").json()
    by_the_user = min(set(range(5)) - set(noted))
    daemon.post(f"/v1/disks/{by_the_user}/fail")

    result = daemon.cli("demo", "--url", daemon.url, "--pace", 0, "--name", "loop")
    assert result.returncode == 0, result.stderr
    assert f"Restoring disk {by_the_demo}," in result.stdout.decode()
    assert daemon.in_state("failed") == [by_the_user]
    assert not daemon.http.get("/v1/blocks").json()["blocks"]

    refused = daemon.cli("demo", "--url", daemon.url, "--name", "a/b")
    assert refused.returncode == 1
    assert b"--name takes" in refused.stderr


def test_a_demo_that_is_stopped_while_it_clears_up_still_does(start_daemon):
    daemon = start_daemon("--code", "rs-4-2", "--policy", "always-on")
    interrupts = {"PUT": 3, "DELETE": 0}

    class Interrupted(Client):
        def request(self, method, path, **options):
            if method in interrupts:
                interrupts[method] -= 1
                if interrupts[method] == -1:
                    raise KeyboardInterrupt
            return super().request(method, path, **options)

    with Interrupted(daemon.url) as client, pytest.raises(KeyboardInterrupt):
        Story(client, pace=0).tell()
    assert interrupts["DELETE"] < -1
    assert not daemon.http.get("/v1/blocks").json()["blocks"]


def test_a_delete_that_lands_after_the_stop_does_not_end_the_clearing_up(start_daemon):
    daemon = start_daemon("--code", "rs-4-2", "--policy", "always-on")
    for name in "abc":
        daemon.put(f"coldspin-demo/loop/{name}", b"left by a demo that was killed")
    overtaken, late = threading.Event(), []

    class Slow(Client):
        def request(self, method, path, **options):
            if method == "DELETE" and not late:
                late.append(threading.Thread(target=self.delete_late, args=[path]))
                late[0].start()
                signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
                return late[0].join()
            if method == "DELETE":
                overtaken.set()
                late[0].join()
            return super().request(method, path, **options)

        def delete_late(self, path):
            overtaken.wait(0.3)
            daemon.http.delete(path)

    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with Slow(daemon.url) as client, pytest.raises(KeyboardInterrupt):
            Story(client, pace=0, name="loop").tell()
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert not daemon.http.get("/v1/blocks").json()["blocks"]


@pytest.mark.long
@pytest.mark.parametrize("trouble", ["more signals", "a closed terminal"])
def test_a_stopped_demo_clears_up_in_spite_of(start_daemon, trouble):
    daemon = start_daemon("--code", "rs-5-3", "--policy", "always-on")
    command = [*COMMAND, "demo", "--url", daemon.url, "--pace", "0.1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=clean_environment()) as demo:
        wait_until(lambda: daemon.in_state("failed"), "a disk to fail")
        if trouble == "a closed terminal":
            demo.stdout.close()
            demo.send_signal(signal.SIGHUP)
        else:
            wait_until(lambda: demo.terminate() or demo.poll() is not None, "the demo to end")
        demo.wait(PATIENCE_SECONDS)
    assert not daemon.in_state("failed")
    assert not daemon.http.get("/v1/blocks").json()["blocks"]
