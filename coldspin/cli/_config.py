"""Reading the TOML configuration file, however an editor saved it."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from coldspin import ColdspinError
from coldspin._files import read_limited

DEFAULT_CONFIG = Path("coldspin.toml")

_MAX_BYTES = 1 << 20


def read_config(path: Path) -> dict[str, Any]:
    """Keys may be spelt like the flags, with hyphens."""
    content = read_limited(path, _MAX_BYTES, ColdspinError, str(path))
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
        table = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise ColdspinError(f"{path}, line {line}: not UTF-8; save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ColdspinError(f"{path} is not valid TOML: {error}") from None
    settings: dict[str, Any] = {}
    for key, value in table.items():
        name = key.replace("-", "_").lower()
        if name in settings:
            raise ColdspinError(f"{path} sets {name} twice")
        settings[name] = value
    return settings
