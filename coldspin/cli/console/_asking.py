"""Asking before something is destroyed."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

from coldspin import ColdspinError
from coldspin.cli.console._text import printable

YesOption = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]
DryRunOption = Annotated[bool, typer.Option("--dry-run", help="Only say what it would come to.")]


def confirm(question: str, is_given: bool) -> None:
    if is_given:
        return
    # typer.confirm would put a part of the question on standard output, in front of any JSON.
    print(f"{printable(question)} [y/N] ", end="", file=sys.stderr, flush=True)
    answer = ""
    try:
        answer = sys.stdin.readline() if sys.stdin else ""
    finally:
        if not (answer and sys.stdin.isatty()):
            print(file=sys.stderr)
    if not answer:
        raise ColdspinError("nothing was changed; pass --yes to go on unasked")
    if answer.strip().lower() not in ("y", "yes"):
        raise ColdspinError("nothing was changed")


def confirm_steady(question_now: Callable[[], str], is_given: bool) -> None:
    """Asks again if what the question said is no longer so by the time of the answer."""
    asked = None
    while not is_given and (question := question_now()) != asked:
        confirm(question if asked is None else f"That has changed. {question}", is_given)
        asked = question
