"""What the status says is wrong, and what can still fail."""

from collections.abc import Iterator, Mapping
from typing import Any

from coldspin import ColdspinError
from coldspin._words import count_text
from coldspin.cli.console import say, size_text

LIST_LOST = "`coldspin ls --lost --everywhere`"
HIDDEN_BECAUSE = "the daemon does not name what is in S3 buckets while buckets_over_rest is off"


def lost_count(status: Mapping[str, Any]) -> int:
    """A daemon that has not been restarted since an upgrade gives none."""
    return int(status.get("lost_blocks", 0))


def lost_text(count: int, noun: str = "block") -> str:
    return f"{count_text(count, noun)} {'is' if count == 1 else 'are'} lost"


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
        if lost := finding.get("lost"):
            yield from (("lost", each["name"]) for each in lost)
            more = f"and {rest:,} more; " if (rest := lost_count(status) - len(lost)) else ""
            size = size_text(status["lost_bytes"])
            yield "", f"{more}{size} in all. {LIST_LOST} lists them, and wakes no disk"
        yield from (("", cause) for cause in finding["causes"])
        yield "next", finding["next_step"]


def margin_text(status: Mapping[str, Any]) -> str:
    count = status["failures_survived"]
    if count < 0:
        return "more has failed than the code bears"
    further = "further " * may_have_lost(status)
    if count == 0:
        return f"one more failure may lose {further}data"
    disks = "one disk" if count == 1 else f"{count} disks"
    return f"any {disks} can still fail with no {further}loss"


def tell_troubles(status: Mapping[str, Any]) -> None:
    for label, text in finding_rows(status):
        say(f"{label:<8} {text}")


def require_no_loss(status: Mapping[str, Any]) -> None:
    """Work that has ended has not succeeded if it leaves the array like this."""
    tell_troubles(status)
    if may_have_lost(status):
        raise ColdspinError(f"the health is {status['health']}")
