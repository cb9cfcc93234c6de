"""Clients for a daemon's S3 port. They get all their settings here and look nowhere else."""

import hashlib
import os
from contextlib import contextmanager

import boto3
import botocore.session
import httpx
import pytest
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from botocore.exceptions import ClientError

ACCESS_KEY, SECRET_KEY = "tester", "not-a-real-secret"
S3_FLAGS = ("--s3-port", 0)
S3_ENV = {"COLDSPIN_S3_ACCESS_KEY": ACCESS_KEY, "COLDSPIN_S3_SECRET_KEY": SECRET_KEY}


def client(daemon, **options):
    session = botocore.session.Session()
    session.set_config_variable("config_file", os.devnull)
    session.set_config_variable("credentials_file", os.devnull)
    keys = {"aws_access_key_id": ACCESS_KEY, "aws_secret_access_key": SECRET_KEY}
    return boto3.Session(botocore_session=session).client(
        "s3", endpoint_url=daemon.s3_url, region_name="us-east-1", **keys | options
    )


def signed_request(daemon, method, path, body=b"", headers=None, payload=None):
    """Signed by botocore, whatever the body and the headers claim."""

    class Signer(S3SigV4Auth):
        def payload(self, request):
            return payload or hashlib.sha256(body).hexdigest()

    request = AWSRequest(method, daemon.s3_url + path, headers or {})
    Signer(Credentials(ACCESS_KEY, SECRET_KEY), "s3", "us-east-1").add_auth(request)
    return httpx.request(
        method, request.url, content=body, headers=dict(request.headers), trust_env=False
    )


@contextmanager
def refused(code):
    with pytest.raises(ClientError) as caught:
        yield
    assert caught.value.response["Error"]["Code"] == code
