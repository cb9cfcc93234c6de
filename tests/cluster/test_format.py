"""Blocks as format 2 has them on a shelf. Every later version must make the same of them."""

import json
from pathlib import Path

from coldspin.swift_backend._blocks import Block

LISTING = json.loads(Path(__file__).with_name("format-2-blocks.json").read_text())


def test_a_copy_and_a_fragment_are_read_as_they_were_written():
    copy, fragment, owner = map(Block.of, LISTING)
    assert owner is None
    assert copy.names == ["AUTH_main", "copies-3", "née/a b"]
    assert copy.headers["ETag"] == "5d41402abc4b2a76b9719d911017c592"
    assert [each["X-Object-Meta-Age"] for each in (copy.headers, copy.posted)] == ["old", "new"]
    assert (copy.fragment, copy.is_durable) == (None, True)
    assert fragment.names == ["AUTH_main", "ec-2-1", "née/a b"]
    assert (fragment.fragment, fragment.is_durable, fragment.posted) == (2, True, None)
