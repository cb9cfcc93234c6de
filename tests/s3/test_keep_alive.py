"""Copies and completions that wait for disks."""

import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from xml.etree.ElementTree import fromstring

import pytest
from botocore.awsrequest import AWSHTTPConnection
from botocore.config import Config

from tests.daemon import PATIENCE_SECONDS, Daemon, wait_until
from tests.drives.control import Drives
from tests.s3.endpoint import S3_ENV, S3_FLAGS, begin, client, contents, plain_http, refused

BUCKET = {"Bucket": "slow"}


@contextmanager
def running(folder):
    drives = Drives(folder)
    flags = (*S3_FLAGS, "--code", "rs-4-2", "--policy", "always-on", "--disk-timeout", 1000)
    command = [sys.executable, str(Path(__file__).with_name("with_short_silences.py"))]
    daemon = Daemon(folder / "data", flags, S3_ENV | drives.env, command).start()
    daemon.drives = drives
    client(daemon).create_bucket(**BUCKET)
    client(daemon).put_object(**BUCKET, Key="source", Body=b"data")
    try:
        yield daemon
    finally:
        daemon.kill()
    assert "Traceback" not in daemon.log()


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with running(tmp_path_factory.mktemp("keep-alive")) as daemon:
        yield daemon


@pytest.fixture
def begun(monkeypatch):
    """The statuses of the answers whose heads have arrived, whether or not their bodies have."""
    statuses, get_response = [], AWSHTTPConnection.getresponse

    def watched(connection):
        response = get_response(connection)
        statuses.append(response.status)
        return response

    monkeypatch.setattr(AWSHTTPConnection, "getresponse", watched)
    return statuses


@contextmanager
def hanging_disks(daemon):
    """Gives a way to start requests meanwhile."""
    daemon.drives["hangs"][:] = 1
    with ThreadPoolExecutor(4) as threads:
        try:
            yield threads.submit
        finally:
            daemon.drives["hangs"][:] = 0


def test_slow_answers_are_kept_alive_and_end_in_their_results_or_errors(daemon, begun):
    config = Config(retries={"total_max_attempts": 1}, read_timeout=PATIENCE_SECONDS)
    s3, source = client(daemon, config=config), {"CopySource": "slow/source"}
    filling, _ = begin(s3, "slow", [], "filling")
    whole, parts = begin(s3, "slow", [b"whole"], "whole")
    unfit, _ = begin(s3, "slow", [], "unfit")
    listed = {"MultipartUpload": {"Parts": parts}}
    begun.clear()
    with hanging_disks(daemon) as start:
        copy = start(s3.copy_object, **BUCKET, Key="copy", **source)
        part = start(s3.upload_part_copy, **filling, PartNumber=1, **source)
        completion = start(s3.complete_multipart_upload, **whole, **listed)
        # It is judged in its commit, so it must queue behind one that hangs.
        wait_until(lambda: begun == [200] * 3, "the answers to begin")
        failure = start(s3.complete_multipart_upload, **unfit, **listed)
        wait_until(lambda: begun == [200] * 4, "that answer to begin")
    etag = s3.head_object(**BUCKET, Key="source")["ETag"]
    assert copy.result()["CopyObjectResult"]["ETag"] == etag
    assert part.result()["CopyPartResult"]["ETag"] == etag
    assert completion.result()["ETag"].endswith('-1"')
    assert copy.result()["ResponseMetadata"]["RequestId"]
    with refused("InvalidPart"):
        failure.result()
    assert contents(s3, "slow") == {"source": b"data", "copy": b"data", "whole": b"whole"}
    counted = 'request_seconds_count{api="s3",method="POST",status="400"} 1.0'
    assert counted in daemon.http.get("/metrics").text


def test_a_stop_that_cannot_wait_for_a_copy_ends_its_answer_in_an_error(tmp_path, begun):
    with running(tmp_path) as daemon:
        config = Config(retries={"total_max_attempts": 1}, read_timeout=PATIENCE_SECONDS)
        s3 = client(daemon, config=config)
        begun.clear()
        with hanging_disks(daemon) as start:
            put = start(daemon.put, "block", b"data")
            copy = start(s3.copy_object, **BUCKET, Key="copy", CopySource="slow/source")
            wait_until(lambda: begun == [200], "the answer to begin")
            daemon.process.terminate()
            with refused("ServiceUnavailable"):
                copy.result()
            assert put.exception()
        assert daemon.process.wait(PATIENCE_SECONDS) == 0


def test_white_space_follows_the_declaration_for_as_long_as_it_takes(daemon):
    at = {**BUCKET, "Key": "source", "CopySource": "slow/source", "ChecksumAlgorithm": "SHA1"}
    url = client(daemon).generate_presigned_url("copy_object", at)
    headers = {"x-amz-copy-source": "slow/source", "x-amz-checksum-algorithm": "SHA1"}
    with plain_http() as http, ExitStack() as stack:
        with hanging_disks(daemon):
            pieces = stack.enter_context(http.stream("PUT", url, headers=headers)).iter_bytes()
            text = b""
            while not text.endswith(b"  "):
                text += next(pieces)
        assert fromstring(text + b"".join(pieces)).tag.endswith("CopyObjectResult")
