"""What the status says is wrong, and what can still fail."""

from collections.abc import Iterator, Mapping
from typing import Any

from coldspin import ColdspinError
from coldspin.cli._terminal import say


def may_have_lost(status: Mapping[str, Any]) -> bool:
    return status["health"] in ("damaged", "salvage")


def may_omit_keys(status: Mapping[str, Any]) -> bool:
    """Says so, if listings cannot be trusted to be whole."""
    if status["health"] == "salvage":
        say("note: the array is in salvage mode, so there may be keys that it cannot list")
        return True
    return False


def finding_rows(status: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for finding in status["findings"]:
        yield finding["level"], finding["what"]
        yield from (("", cause) for cause in finding["causes"])
        yield "next", finding["next_step"]


def margin_text(status: Mapping[str, Any]) -> str:
    count = status["failures_survived"]
    if count < 0:
        return "more has failed than the code bears"
    if count == 0:
        return "one more failure may lose data"
    return f"any {'one disk' if count == 1 else f'{count} disks'} can still fail with no loss"


def tell_troubles(status: Mapping[str, Any]) -> None:
    for label, text in finding_rows(status):
        say(f"{label:<8} {text}")


def require_no_loss(status: Mapping[str, Any]) -> None:
    """Work that has ended has not succeeded if it leaves the array like this."""
    tell_troubles(status)
    if may_have_lost(status):
        raise ColdspinError(f"the health is {status['health']}")
