"""The history of energy used and saved."""

import json
from collections.abc import Mapping
from enum import StrEnum
from typing import Annotated, Any

import typer

from coldspin.cli.client import DEFAULT_URL, Client, JsonOption, UrlOption
from coldspin.cli.console import duration_text, energy_text, print_table, printable


class Span(StrEnum):
    HOUR = "hour"
    DAY = "day"
    MONTH = "month"


def energy(
    span: Annotated[
        Span | None, typer.Option(case_sensitive=False, help="Only this one, and step by step.")
    ] = None,
    url: UrlOption = DEFAULT_URL,
    as_json: JsonOption = False,
) -> None:
    """Show the energy and money saved in the last hour, day and month. Wakes no disk."""
    with Client(url) as client:
        names = [each.value for each in ([span] if span else Span)]
        histories = {name: client.look("/v1/history", span=name) for name in names}
    if as_json:
        print(json.dumps(histories))
        return
    if span:
        steps = [_step_row(step) for step in histories[span]["steps"] if step["seconds"]]
        print_table(("began", "used", "always on", "disks asleep"), steps)
        print()
    header = ("last", "ran", "used", "always on", "saved", "share", "money")
    print_table(header, map(_total_row, histories.values()))
    history = histories[names[0]]
    price = _money(history["price_per_kwh"], history["currency"], "g")
    print(printable(f"{history['basis']}, at {price} a kWh"))


def _step_row(step: Mapping[str, Any]) -> tuple[str, ...]:
    hours, minutes = divmod(round(step["seconds_ago"] / 60), 60)
    return (
        f"{hours}:{minutes:02} h ago",
        f"{step['watts']:.0f} W",
        f"{step['baseline_watts']:.0f} W",
        f"{sum(step['asleep']):.1f}",
    )


def _total_row(history: Mapping[str, Any]) -> tuple[str, ...]:
    return (
        history["span"],
        duration_text(history["seconds"]),
        *(energy_text(1000 * history[f"{each}_kwh"]) for each in ("used", "baseline", "saved")),
        f"{history['saved_fraction']:z.1%}",
        _money(history["saved_money"], history["currency"], "z,.2f"),
    )


def _money(amount: float, currency: str, form: str) -> str:
    return f"{amount:{form}} {currency}" if currency.isalpha() else f"{currency}{amount:{form}}"
