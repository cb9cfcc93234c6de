import socket

import pytest

from coldspin.cli.config._reading import read_config
from tests.daemon import run_cli


@pytest.mark.parametrize(
    ("flags", "env", "cause"),
    [
        (["--code", "ldpc-1-2"], {}, "ldpc-1-2"),
        (["--policy", "lazy"], {}, "bad policy 'lazy'"),
        (["--disk-size", "4 parsecs"], {}, "bad disk_size"),
        (["--disk-size", "10"], {}, "at least 1MiB"),
        (["--time-scale", "nan"], {}, "bad time_scale"),
        (["--drive", "floppy"], {}, "unknown drive 'floppy'"),
        (["--host", "0.0.0.0"], {}, "needs a token"),
        (["--s3-port", "0"], {}, "COLDSPIN_S3_ACCESS_KEY"),
        (["--s3-domain", "http://nas:9000"], {}, "bad s3_domain"),
        ([], {"COLDSPIN_S3_DOMAIN": "nas,127.0.0.1"}, "bad s3_domain"),
        ([], {"COLDSPIN_RESERVE": "-1"}, "bad reserve"),
        ([], {"COLDSPIN_TOKEN": "sec ret"}, "bad token: "),
    ],
)
def test_a_bad_setting_names_its_cause_and_creates_nothing(tmp_path, flags, env, cause):
    result = run_cli("serve", "--data", tmp_path / "data", "--port", 0, *flags, env=env)
    assert result.returncode == 1
    assert result.stderr.decode().startswith("error: ")
    assert cause in result.stderr.decode()
    assert not list(tmp_path.iterdir())


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run_cli("serve", "--data", tmp_path / "data", "--port", taken.getsockname()[1])
    assert b"cannot listen on 127.0.0.1" in result.stderr
    assert not list(tmp_path.iterdir())


def test_flags_outrank_variables_which_outrank_the_file(start_daemon, tmp_path):
    config = tmp_path / "coldspin.toml"
    config.write_text('code = "rs-4-2"\npolicy = "deep"\ntime-scale = 2\nreserve = 1\n')
    env = {"COLDSPIN_POLICY": "timer", "COLDSPIN_TIME_SCALE": 3}
    daemon = start_daemon("--config", config, "--time-scale", 4, env=env)
    status = daemon.status()
    assert (status["reserve"], status["policy"], status["time_scale"]) == (1, "timer", 4)
    second = run_cli("serve", "--data", daemon.data, "--port", 0)
    assert (second.returncode, b"in use by another coldspin" in second.stderr) == (1, True)
    config.write_text("polcy = 'deep'")
    assert b"did you mean policy?" in run_cli("serve", "--config", config).stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_configuration_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "coldspin.toml"
    path.write_bytes('# blå\r\nDisk-Size = "8GiB"\r\n'.encode(encoding))
    assert read_config(path) == {"disk_size": "8GiB"}
