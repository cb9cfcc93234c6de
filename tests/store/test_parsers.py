import zlib

import pytest

from coldspin.store._errors import CorruptError
from coldspin.store.format import Contents, unpack
from coldspin.store.format._packing import MAX_UNPACKED_BYTES
from tests.store.fuzz import fuzz_parsers, fuzz_start


def test_mutated_files_are_parsed_or_refused():
    outcomes = fuzz_parsers(10_000)
    assert outcomes["accepted"] > 100
    assert outcomes["refused"] > 100


@pytest.mark.long
def test_a_forged_file_gives_right_bytes_or_an_error():
    assert fuzz_start(400)["whole"] > 350


def test_a_compression_bomb_is_refused():
    with pytest.raises(CorruptError, match="too long"):
        unpack(zlib.compress(bytes(MAX_UNPACKED_BYTES + 1), 1), Contents)
