import json
from collections import Counter
from typing import Any

from coldspin.cli._client import DEFAULT_URL, Client, JsonOption, UrlOption
from coldspin.cli._moving import move_text
from coldspin.cli._terminal import printable, size_text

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
    """Show the array's health, disks and energy. Wakes no disk."""
    with Client(url) as client:
        report = client.json("GET", "/v1/status")
        report["energy"] = client.json("GET", "/v1/energy")
        report["disks"] = client.json("GET", "/v1/disks")["disks"]
    if as_json:
        print(json.dumps(report))
        return
    for label, text in _rows(report):
        print(f"{label:<8} {printable(text)}")


def shelf_line(disks: list[dict[str, Any]]) -> str:
    return "".join(_SYMBOLS[disk["state"]] for disk in disks)


def _rows(report: dict[str, Any]) -> list[tuple[str, str]]:
    code, energy, reads = report["code"], report["energy"], report["reads"]
    states = ", ".join(
        f"{count} {state.replace('_', ' ')} ({_SYMBOLS[state]})"
        for state, count in report["disk_states"].items()
        if count
    )
    rows = [
        ("health", report["health"]),
        *(("warning", warning) for warning in report["warnings"]),
        (
            "array",
            f"{code['name']} (distance {code['minimum_distance']}), {report['layout']} layout, "
            f"{report['policy']} policy, {report['kernel']} kernel",
        ),
        ("disks", shelf_line(report["disks"])),
        ("", states),
        (
            "margin",
            f"survives {_failures(report['failures_survived'])}; "
            f"without a wake, {_failures(report['failures_survived_without_wake'])}",
        ),
        (
            "stored",
            f"{report['blocks']} blocks, {size_text(report['stored_bytes'])} of "
            f"{size_text(report['capacity_bytes'])}; {size_text(report['landed_bytes'])} to settle",
        ),
        ("reads", f"{reads['direct']} direct, {reads['decoded']} decoded, {reads['woke']} woke"),
        (
            "energy",
            f"{energy['watts']:.0f} W against {energy['baseline_watts']:.0f} W always on; "
            f"{energy['saved_joules'] / 3600:.1f} Wh saved, {energy['saved_fraction']:.1%} "
            "(modelled disk energy)",
        ),
    ]
    if smart := [disk["smart"] for disk in report["disks"] if disk["smart"]]:
        rows.append(("smart", _smart_text(smart)))
    if (cache := report["cache"])["size_bytes"]:
        used = f"{size_text(cache['used_bytes'])} of {size_text(cache['size_bytes'])}"
        rows.append(("cache", f"{used}; it answered {reads['cached']} more reads"))
    if report["layout"] == "packed":
        rows.append(("width", f"{report['width']['data_disks']}: {report['width']['reason']}"))
    for job in ("settle", "scrub", "rebuild"):
        # A move is settling too, and is shown once.
        if report[job]["running"] and not (job == "settle" and report["reshape"]["running"]):
            rows.append((job, f"{report[job]['done']} of {report[job]['total']}"))
    if (moved := report["reshape"])["running"]:
        rows.append((moved["job"], move_text(moved)))
    return rows


def _smart_text(reports: list[dict[str, Any]]) -> str:
    counts = Counter(each["health"] for each in reports)
    text = ", ".join(f"{count} {health}" for health, count in sorted(counts.items()))
    for field, unit in (("temperature_celsius", "C"), ("start_stop_count", "starts")):
        if values := [each[field] for each in reports if each[field] is not None]:
            text += f"; up to {max(values)} {unit}"
    return text


def _failures(count: int) -> str:
    return f"{count} more failure{'' if count == 1 else 's'}" if count > 0 else "no failure"
