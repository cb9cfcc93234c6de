"""Reading the TOML configuration file, however an editor saved it."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from coldspin import ColdspinError
from coldspin._files import read_limited

DEFAULT_CONFIG = Path("coldspin.toml")

_MAX_BYTES = 1 << 20


def read_config(path: Path) -> dict[str, Any]:
    """Keys may be spelt like the flags, with hyphens, and in any case."""
    content = read_limited(path, _MAX_BYTES, ColdspinError, str(path))
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = re.sub("\r\n?", "\n", content.decode("utf-16" if is_utf16 else "utf-8-sig"))
        table = tomllib.loads(text)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise ColdspinError(f"{path}, line {line}: not UTF-8; save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ColdspinError(f"{path} is not valid TOML: {error}{_hint(text, str(error))}") from None
    settings = _by_name(path, table)
    if isinstance(keys := settings.get("s3_keys"), list):
        settings["s3_keys"] = [_by_name(path, k) if isinstance(k, dict) else k for k in keys]
    return settings


def _hint(text: str, error: str) -> str:
    """For what the eye misses. The line itself is not shown, since it may hold a secret."""
    if place := re.search(r"line (\d+), column (\d+)", error):
        character = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if not character.isascii():
            return f"; there is a {unicodedata.name(character, ascii(character)).lower()} there"
    return "; a word needs quotes around it" if error.startswith("Invalid value") else ""


def _by_name(path: Path, table: dict[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for key, value in table.items():
        name = key.replace("-", "_").lower()
        if name in settings:
            raise ColdspinError(f"{path} sets {name} twice")
        settings[name] = value
    return settings
