"""The services that keep ending, as their supervisor tells the object server's report."""

from contextlib import suppress
from pathlib import Path

from coldspin._files import replace_durably

_NAME = "failing-services"


def note(folder: Path, services: list[str]) -> None:
    """A full system disk must not end the supervisor."""
    if services != noted(folder):
        with suppress(OSError):
            replace_durably(folder / _NAME, " ".join(services).encode())


def noted(folder: Path) -> list[str]:
    try:
        return (folder / _NAME).read_text(errors="replace").split()
    except OSError:
        return []
