"""`coldspin status`: the health, the work under way, the space and the energy."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

from coldspin._words import count_text
from coldspin.cli.client import (
    DEFAULT_URL,
    Client,
    JsonOption,
    RefusedError,
    UrlOption,
    finding_rows,
    margin_text,
    running,
)
from coldspin.cli.console import Reading, energy_text, rows_text, size_text

_MOST_NAMES = 5
_SYMBOLS = {
    "active": "#",
    "idle": "o",
    "spinning_down": "v",
    "standby": ".",
    "spinning_up": "^",
    "failed": "X",
    "drained": "-",
}


def status(url: UrlOption = DEFAULT_URL, as_json: JsonOption = False) -> None:
    """Show what is wrong and what to do, then disks, space and energy. Wakes no disk."""
    with Client(url) as client:
        report = client.status()
        report["energy"] = client.look("/v1/energy")
        report["disks"] = client.disks()
        for kind in ("namespaces", "buckets"):
            report[kind] = _names(client, kind)
    print(json.dumps(report) if as_json else rows_text(_rows(report)))


def shelf_line(disks: list[dict[str, Any]]) -> str:
    return "".join(_SYMBOLS[disk["state"]] for disk in disks)


def _rows(report: dict[str, Any]) -> list[tuple[str, str]]:
    code, reads = report["code"], report["reads"]
    states = ", ".join(
        f"{count} {state.replace('_', ' ')} ({_SYMBOLS[state]})"
        for state, count in report["disk_states"].items()
        if count
    )
    rows = [
        ("health", report["health"]),
        *finding_rows(report),
        *((name, str(Reading.of(task))) for name, task in running(report).items()),
        ("margin", margin_text(report) + _waking_text(report)),
        (
            "array",
            f"{code['name']} (distance {code['minimum_distance']}), {report['layout']} layout, "
            f"{report['policy']} policy, {report['kernel']} kernel",
        ),
        ("disks", shelf_line(report["disks"])),
        ("", states),
        (
            "stored",
            f"{count_text(report['blocks'], 'block')}, {size_text(report['stored_bytes'])} of "
            f"{size_text(report['capacity_bytes'])}; {size_text(report['landed_bytes'])} to settle",
        ),
        *(("", line) for line in _elsewhere(report)),
        ("reads", f"{reads['direct']} direct, {reads['decoded']} decoded, {reads['woke']} woke"),
        ("energy", _energy_text(report["energy"])),
    ]
    if smart := [disk["smart"] for disk in report["disks"] if disk["smart"]]:
        rows.append(("smart", _smart_text(smart)))
    if (cache := report["cache"])["size_bytes"]:
        used = f"{size_text(cache['used_bytes'])} of {size_text(cache['size_bytes'])}"
        rows.append(("cache", f"{used}; it answered {reads['cached']} more reads"))
    if report["layout"] == "packed":
        rows.append(("width", f"{report['width']['data_disks']}: {report['width']['reason']}"))
    return rows


def _smart_text(reports: list[dict[str, Any]]) -> str:
    counts = Counter(each["health"] for each in reports)
    text = ", ".join(f"{count} {health}" for health, count in sorted(counts.items()))
    for field, unit in (("temperature_celsius", "C"), ("start_stop_count", "starts")):
        if values := [each[field] for each in reports if each[field] is not None]:
            text += f"; up to {max(values)} {unit}"
    return text


def _names(client: Client, kind: str) -> list[str] | None:
    """None if the daemon may not or cannot list them."""
    try:
        return list(client.look(f"/v1/{kind}")[kind])
    except RefusedError:
        return None


def _elsewhere(report: dict[str, Any]) -> Iterator[str]:
    """Where the blocks are that are counted, but that a plain `ls` does not show."""
    for kind, what in (
        ("namespace", "the blocks of namespaces"),
        ("bucket", "the objects and records of S3 buckets"),
    ):
        if names := report[f"{kind}s"]:
            more = f" and {len(names) - _MOST_NAMES:,} more" if names[_MOST_NAMES:] else ""
            listed = ", ".join(names[:_MOST_NAMES]) + more
            yield f"counting {what}: {listed} (`coldspin ls --{kind} NAME`)"
    if report["buckets"] is None and report["blocks"]:
        yield "counting any S3 objects, which this port does not list"


def _waking_text(report: dict[str, Any]) -> str:
    count = max(0, report["failures_survived_without_wake"])
    if count >= report["failures_survived"]:
        return ""
    return f"; {f'past {count}' if count else 'then'} a read may have to wait for a spin-up"


def _energy_text(energy: dict[str, Any]) -> str:
    now = f"{energy['watts']:.0f} W against {energy['baseline_watts']:.0f} W always on"
    watt_hours = round(energy["saved_joules"] / 3600, 1)
    saved = "nothing saved yet"
    if watt_hours > 0:
        saved = f"{energy_text(watt_hours)} saved, {energy['saved_fraction']:.1%}"
    elif watt_hours < 0:
        saved += f", {energy_text(-watt_hours)} more used"
    return f"{now}; {saved} (modelled disk energy)"
