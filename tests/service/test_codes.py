import base64
from random import Random

import pytest


def encode(daemon, name, data):
    return daemon.http.post(f"/v1/codes/{name}/encode", content=data).raise_for_status().json()


def decode(daemon, name, document, erased=()):
    shards = [None if at in erased else shard for at, shard in enumerate(document["shards"])]
    return daemon.http.post(f"/v1/codes/{name}/decode", json=document | {"shards": shards})


@pytest.mark.parametrize("size", [0, 1, 1000])
def test_every_listed_code_encodes_and_decodes(daemon, size):
    for code in daemon.http.get("/v1/codes").json()["codes"]:
        random = Random(size)
        data = bytes(random.randrange(1 << code["field_bits"]) for _ in range(size))
        erased = random.sample(range(code["n"]), code["minimum_distance"] - 1)
        response = decode(daemon, code["name"], encode(daemon, code["name"], data), erased)
        assert (response.status_code, response.content) == (200, data)


def test_the_stage_and_the_operations_are_reported(daemon):
    document = encode(daemon, "ldpc-36-27", b"x" * 100)
    one = decode(daemon, "ldpc-36-27", document, [0]).headers
    assert (one["coldspin-stage"], one["coldspin-additions"]) == ("bp", "10")
    assert decode(daemon, "ldpc-36-27", document, range(9)).headers["coldspin-stage"] == "ml"


def test_a_bad_shard_set_is_refused_with_its_cause(daemon):
    good = encode(daemon, "rs-4-2", b"abcd")
    first, *rest = good["shards"]
    for change, cause in [
        ({"shards": [first, None, None, None]}, "1"),
        ({"shards": rest}, "4 shards, not 3"),
        ({"shards": ["!!", *rest]}, "shard 0 is not base64"),
        ({"shards": [base64.b64encode(b"zz").decode(), *rest]}, "contradict"),
        ({"size": 40}, "size calls for 20"),
        ({"size": -1}, "size"),
    ]:
        response = decode(daemon, "rs-4-2", good | change)
        assert (response.status_code, cause in response.json()["detail"]) == (422, True), cause


@pytest.mark.parametrize(
    ("name", "size", "status"),
    [
        ("rs-300-2", 1, 404),
        ("setup.py", 1, 404),
        ("ldpc-10-5-gf8", 1, 422),
        ("rs-255-1", 1 << 20, 413),
    ],
)
def test_what_cannot_be_encoded_is_refused(daemon, name, size, status):
    assert (
        daemon.http.post(f"/v1/codes/{name}/encode", content=b"\xff" * size).status_code == status
    )
