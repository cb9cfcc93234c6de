"""Showing text and progress in a terminal, and asking before something is destroyed."""

from coldspin.cli.console._asking import DryRunOption, YesOption, confirm, confirm_steady
from coldspin.cli.console._meter import Meter, Reading
from coldspin.cli.console._text import (
    duration_text,
    energy_text,
    print_table,
    printable,
    rows_text,
    say,
    size_text,
    time_text,
)

__all__ = [
    "DryRunOption",
    "Meter",
    "Reading",
    "YesOption",
    "confirm",
    "confirm_steady",
    "duration_text",
    "energy_text",
    "print_table",
    "printable",
    "rows_text",
    "say",
    "size_text",
    "time_text",
]
