"""Finds codes: in the catalog, in a family, or in a file."""

import json
import os
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from coldspin._files import decode_text, read_limited
from coldspin.codecs._code import Code
from coldspin.codecs._errors import InvalidCodeError, UnknownCodeError
from coldspin.codecs._locally_repairable import pyramid_checks
from coldspin.codecs._reed_solomon import MAX_POSITIONS, cauchy_checks

MAX_FILE_BYTES = 16 << 20

# A string is matched whole, so that nothing in it is taken for a comment.
_STRING_OR_REMARK = re.compile(
    r'("(?:[^"\\\n]++|\\.)*+"?)|(?:#|//|```).*|/\*(?s:.*?)(?:\*/|\Z)|,(?=\s*+[\]}])|\xa0++'
)
# More than that are junk, which is refused sooner if it is left in.
_MAX_STRINGS_AND_REMARKS = 250_000
_CATALOG = Path(__file__).with_name("catalog")
_NUMBER = "-(0|[1-9][0-9]{0,8})"
_REED_SOLOMON = re.compile("rs" + 2 * _NUMBER)
_LOCALLY_REPAIRABLE = re.compile("lrc" + 3 * _NUMBER)


def list_codes() -> list[str]:
    """The names in the catalog. `rs-N-K` and `lrc-K-L-G` are names too, and are not listed."""
    return sorted(path.stem for path in _CATALOG.glob("*.json"))


@lru_cache(maxsize=256)
def named_code(name: str) -> Code:
    """The catalog code, `rs-N-K` or `lrc-K-L-G` of this name, which is never taken for a path."""
    if match := _REED_SOLOMON.fullmatch(name):
        n, k = map(int, match.groups())
        if not 1 <= k < n <= MAX_POSITIONS:
            raise UnknownCodeError(f"no code {name}: rs-N-K needs 1 <= K < N <= {MAX_POSITIONS}")
        return Code(cauchy_checks(n, k))
    if match := _LOCALLY_REPAIRABLE.fullmatch(name):
        return _locally_repairable(name, *map(int, match.groups()))
    if name not in list_codes():
        raise UnknownCodeError(f"no code is named {name!r:.80}; {_known_names()}")
    return _read_code(_CATALOG / f"{name}.json")


def get_code(name_or_path: str | os.PathLike[str]) -> Code:
    """The code of this name, or else the one in this file. A path object is always a file."""
    if isinstance(name_or_path, str):
        try:
            return named_code(name_or_path)
        except UnknownCodeError:
            is_lrc = _LOCALLY_REPAIRABLE.fullmatch(name_or_path)
            if _REED_SOLOMON.fullmatch(name_or_path) or (
                is_lrc and not os.path.exists(name_or_path)
            ):
                raise
    if not os.path.exists(name_or_path):
        raise UnknownCodeError(
            f"no code or code file is named {os.fspath(name_or_path)!r:.200}; {_known_names()}"
        )
    return _read_code(Path(name_or_path))


def _locally_repairable(name: str, k: int, groups: int, global_parities: int) -> Code:
    if not 1 <= groups <= k:
        raise UnknownCodeError(
            f"no code {name}: lrc-K-L-G needs 1 <= L <= K, "
            "since each of its L local groups holds some of the K data shards"
        )
    if (n := k + groups + global_parities) > MAX_POSITIONS:
        raise UnknownCodeError(
            f"no code {name}: lrc-K-L-G needs K + L + G <= {MAX_POSITIONS}, not {n}"
        )
    checks = pyramid_checks(k, groups, global_parities)
    return Code(checks, name=name, minimum_distance=global_parities + 2)


def _known_names() -> str:
    return f"the codes are {', '.join([*list_codes(), 'rs-N-K', 'lrc-K-L-G'])}"


def _read_code(path: Path) -> Code:
    raw = read_limited(path, MAX_FILE_BYTES, InvalidCodeError, str(path))
    return parse_code(decode_text(raw), str(path))


def parse_code(text: str, name: str) -> Code:
    """The code in a code file's text: JSON, which may have comments and trailing commas."""
    try:
        content = _loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidCodeError(f"{name} is not a JSON code file: {error}") from None
    try:
        return Code.from_dict(content)
    except InvalidCodeError as error:
        raise InvalidCodeError(f"{name}: {error}") from None


def _loads(text: str) -> Any:
    # Looking for comments is slow, and most files have none.
    with suppress(ValueError):
        return json.loads(text)
    return json.loads(_STRING_OR_REMARK.sub(_string_or_blanks, text, _MAX_STRINGS_AND_REMARKS))


def _string_or_blanks(match: re.Match[str]) -> str:
    """Blanks keep the line and column of any later fault."""
    if match[1]:
        return match[1]
    last_line = match[0].rpartition("\n")[2]
    return ("\n" * match[0].count("\n") + " " * len(last_line)).rjust(len(match[0]))
