"""Parity bytes that stored data depends on. A failure here means the format changed."""

import hashlib

import numpy as np
import pytest

from coldspin.codecs import get_code, list_codes
from tests.codecs.reference import galois_field

# The first 16 hex digits of the SHA-256 of the parity of `fixed_data`.
PARITY_DIGESTS = {
    "ldpc-10-5": "c270221119ea73d2",
    "ldpc-10-5-gf8": "f4341fd155834582",
    "ldpc-36-27": "62aff7affd8a2e9f",
    "ldpc-36-27-d7": "151d5e4b3259777d",
    "ldpc-36-27-gf32": "44032cd4c5b6b62f",
    "ldpc-36-27-j2": "2943050b6aa39aef",
    "ldpc-36-27-j2-gf16": "a338bc866be1b066",
    "ldpc-36-27-sleep": "b08f25484cc83405",
    "ldpc-52-39": "98424f4d0d8d83d7",
    "ldpc-52-39-gf128": "c49980e113b8a1f4",
    "ldpc-64-48": "0c924e2e4449a719",
    "ldpc-76-57": "3ef931c6ac0a3bc7",
    "ldpc-76-57-gf64": "0b419acc0fa527c4",
    "lrc-12-2-2": "ac7ef3fa90094679",
    "lrc-27-5-4": "4aa6216adefe8712",
    "lrc-200-20-36": "3e966ed16a622f87",
    "rs-6-4": "e2727187c2b6442b",
    "rs-20-15": "3c6873faa15a530d",
    "rs-36-27": "09e14a745e75ef40",
    "rs-256-200": "6bf47ba442b888b2",
}


def fixed_data(code):
    stream = np.frombuffer(hashlib.shake_128(b"coldspin").digest(code.k * 64), dtype=np.uint8)
    return (stream >> (8 - code.field_bits)).reshape(code.k, 64)


@pytest.mark.parametrize(("name", "digest"), PARITY_DIGESTS.items())
def test_parity_is_pinned(name, digest):
    code = get_code(name)
    assert hashlib.sha256(code.encode(fixed_data(code))).hexdigest()[:16] == digest


@pytest.mark.parametrize(("n", "k"), [(2, 1), (20, 15), (36, 27), (256, 200)])
def test_reed_solomon_is_the_normalised_cauchy_matrix(n, k):
    elements = galois_field(8, 0x11D).elements
    cauchy = (elements[k:n, None] + elements[:k]) ** -1
    cauchy /= cauchy[:, :1].copy()
    cauchy /= cauchy[:1].copy()
    assert np.array_equal(get_code(f"rs-{n}-{k}").H, np.hstack([cauchy.tolist(), np.eye(n - k)]))


def test_one_data_shard_gives_plain_copies():
    data = np.arange(256, dtype=np.uint8)[None]
    assert np.array_equal(get_code("rs-6-1").encode(data), data.repeat(5, axis=0))


def test_every_catalog_code_is_pinned():
    assert set(list_codes()) <= set(PARITY_DIGESTS)
