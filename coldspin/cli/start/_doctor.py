"""`coldspin doctor`: run the checks of a set-up, and print their results."""

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coldspin import ColdspinError
from coldspin.cli.client import JsonOption
from coldspin.cli.config import DEFAULT_CONFIG, read_config
from coldspin.cli.console import printable
from coldspin.cli.start._serve import ConfigOption

if TYPE_CHECKING:
    from coldspin.cli.start._doctor_checks import CheckResult


def doctor(
    config: ConfigOption = None,
    data: Annotated[Path | None, typer.Option(help="The folder for the index.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Check a configuration and its drives. Changes nothing, and wakes no disk.

    With no file named, it takes ./coldspin.toml. Exits with 1 if there is an error.
    """
    from coldspin.cli.start._doctor_checks import CheckResult, examine, examine_file
    from coldspin.service import load_settings

    if not (config or data) and DEFAULT_CONFIG.exists():
        config = DEFAULT_CONFIG
    try:
        values = read_config(config) if config else {}
        settings = load_settings({"data": data}, values)
        findings = examine(settings)
        if config and config.is_file():
            findings += examine_file(config, values, settings)
    except ColdspinError as error:
        advice = (
            "correct it" if config or data else "pass --config FILE; `coldspin init` writes one"
        )
        findings = [CheckResult("error", "settings", str(error), advice)]
    counts = Counter(finding.level for finding in findings)
    if as_json:
        print(json.dumps({"ok": not counts["error"], "findings": [f._asdict() for f in findings]}))
    else:
        print_findings(findings)
        tally = ", ".join(f"{n} {level}{'s' * (n > 1)}" for level, n in counts.items())
        print(tally or "Nothing is wrong.")
    if counts["error"]:
        raise typer.Exit(1)


def print_findings(findings: Sequence["CheckResult"]) -> None:
    """Those that have one remedy are shown together."""
    problems: dict[tuple[str, str], list[str]] = {}
    for finding in findings:
        problems.setdefault((finding.level, finding.advice), []).append(finding.problem)
    for (level, advice), alike in problems.items():
        for problem in alike:
            print(f"{level + ':':<8} {printable(problem)}")
        print(f"{'':<8} -> {printable(advice)}")
