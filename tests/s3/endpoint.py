"""Clients for a daemon's S3 port. They get all their settings here and look nowhere else."""

import hashlib
import os
from contextlib import contextmanager
from urllib.parse import urlsplit

import boto3
import botocore.session
import httpx
import pytest
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.config import Config
from botocore.credentials import Credentials
from botocore.exceptions import ClientError

from tests.daemon import PATIENCE_SECONDS

ACCESS_KEY, SECRET_KEY = "tester", "not-a-real-secret"
S3_FLAGS = ("--s3-port", 0)
S3_ENV = {"COLDSPIN_S3_ACCESS_KEY": ACCESS_KEY, "COLDSPIN_S3_SECRET_KEY": SECRET_KEY}

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


def client(daemon, **options):
    session = botocore.session.Session()
    session.set_config_variable("config_file", os.devnull)
    session.set_config_variable("credentials_file", os.devnull)
    defaults = {
        "endpoint_url": daemon.s3_url,
        "aws_access_key_id": ACCESS_KEY,
        "aws_secret_access_key": SECRET_KEY,
    }
    return boto3.Session(botocore_session=session).client(
        "s3", region_name="us-east-1", **defaults | options
    )


def client_by_name(daemon, host, style):
    """Addresses and signs its requests for `host`, but connects to the daemon's own address."""
    config = Config(signature_version="s3v4", s3={"addressing_style": style}, proxies={})
    s3 = client(daemon, endpoint_url=f"http://{host}", config=config)

    def send_to_loopback(request, **_):
        request.url, request.headers["Host"] = on_loopback(daemon, request.url)

    s3.meta.events.register("before-send.s3", send_to_loopback)
    return s3


def on_loopback(daemon, url):
    """The URL to connect to, and the Host to send."""
    host = urlsplit(url).netloc
    return daemon.s3_url + url.partition(host)[2], host


def plain_http():
    return httpx.Client(trust_env=False, timeout=PATIENCE_SECONDS)


def signed_request(daemon, method, path, body=b"", headers=None, payload=None, without=()):
    """Signed by botocore, whatever the body and the headers claim."""

    class Signer(S3SigV4Auth):
        def payload(self, request):
            return payload or hashlib.sha256(body).hexdigest()

    request = AWSRequest(method, daemon.s3_url + path, headers or {})
    Signer(Credentials(ACCESS_KEY, SECRET_KEY), "s3", "us-east-1").add_auth(request)
    with plain_http() as http:
        built = http.build_request(method, request.url, content=body, headers=dict(request.headers))
        for name in without:
            del built.headers[name]
        return http.send(built)


@contextmanager
def refused(code, cause=""):
    with pytest.raises(ClientError) as caught:
        yield
    assert caught.value.response["Error"]["Code"] == code
    assert cause in caught.value.response["Error"]["Message"]


def code_of(response):
    return response.text.partition("<Code>")[2].partition("<")[0]
