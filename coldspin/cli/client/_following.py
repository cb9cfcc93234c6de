"""Following the daemon's long work until it ends, or cannot go on."""

import threading
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from coldspin import ColdspinError
from coldspin.cli.client._client import BrokenOffError, Client, UnreachableError
from coldspin.cli.client._troubles import tell_troubles
from coldspin.cli.console import Meter, Reading, say

WaitOption = Annotated[
    bool,
    typer.Option("--wait/--no-wait", help="Only start it; `coldspin watch` shows its progress."),
]

JOBS = ("rebuild", "reshape", "settle", "scrub")

POLL_SECONDS = 0.25
# The daemon tries again by itself, and gets past some obstacles at once.
_OBSTACLE_SECONDS = 5

Status = dict[str, Any]


def running(status: Status, jobs: Collection[str] = JOBS) -> dict[str, dict[str, Any]]:
    """By the names that users know them under."""
    tasks = {job: status[job] for job in JOBS if job in jobs and status[job]["running"]}
    # A move is settling too, and is shown once.
    if "reshape" in tasks:
        tasks.pop("settle", None)
    return {task.get("job") or job: task for job, task in tasks.items()}


def follow(client: Client, *jobs: str) -> Status:
    """Until none of these is running. Whatever else runs is shown too, since it may go first."""
    stuck_since: dict[tuple[str, int], float] = {}
    with _watching(client) as meter:
        while tasks := running(status := _show(client, meter), jobs):
            now = time.monotonic()
            stuck_since = {
                (state := (name, task["done_bytes"])): stuck_since.get(state, now)
                for name, task in tasks.items()
                if task["obstacle"]
            }
            if (
                len(stuck_since) == len(tasks)
                and now > max(stuck_since.values()) + _OBSTACLE_SECONDS
            ):
                break
            time.sleep(POLL_SECONDS)
    for name, task in tasks.items():
        tell_troubles(status)
        raise ColdspinError(
            f"the {name} cannot go on: {task['obstacle']}. It resumes by itself once it can; "
            "`coldspin watch` then shows it"
        )
    return status


def follow_request(client: Client, path: str, note: str = "") -> Any:
    """For the routes that answer only when their work is done."""
    answer: Future[Any] = Future()

    def post() -> None:
        try:
            answer.set_result(client.json("POST", path))
        except Exception as error:
            answer.set_exception(error)

    # Before anything is said to have gone away, it must have been there.
    client.status()
    with _watching(client, note) as meter:
        threading.Thread(target=post, daemon=True).start()
        while not wait([answer], POLL_SECONDS).done:
            _show(client, meter)
        return answer.result()


def require_reached(
    before: Sequence[Mapping[str, Any]], after: Sequence[Mapping[str, Any]]
) -> None:
    """Work also ends if it is called off. Whoever waits for it may be about to pull a disk."""
    for old, new in zip(before, after, strict=False):
        disk = f"disk {old['id']}"
        if old["copying_to"] not in (None, new["folder"]):
            raise ColdspinError(f"the copy was called off; {disk} has not moved")
        if old["role"] == "leaving" and new["role"] != "drained":
            raise ColdspinError(f"the move was called off; {disk} is still in use")
        if old["rebuild"] and not new["writable"] and new["role"] != "drained":
            raise ColdspinError(f"{disk} was not rebuilt: {new['reason']}")


def _show(client: Client, meter: Meter) -> Status:
    status = client.status()
    meter.show({name: Reading.of(task) for name, task in running(status).items()})
    return status


@contextmanager
def _watching(client: Client, note: str = "") -> Iterator[Meter]:
    try:
        with Meter() as meter:
            yield meter
    except KeyboardInterrupt:
        say(f"it goes on in the daemon; `coldspin watch` shows it again{note}")
        raise
    except (UnreachableError, BrokenOffError):
        raise ColdspinError(
            f"the daemon at {client.url} went away before the work was done; "
            "once it is back, `coldspin status` says what is left"
        ) from None
