"""Help with plain flags and defaults. typer's own shows Python's types, and varies by version."""

import inspect
import shutil
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from typing import Any, get_args, get_type_hints

import typer
from typer.core import TyperCommand, TyperGroup

_WIDEST = 100
# A space at which no line is broken.
_TIE = "\N{NO-BREAK SPACE}"


class _Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.params if each.param_type_name == "argument"]
        return ["[OPTIONS]", *map(_argument_text, arguments)]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_help(self, ctx, formatter)


class _Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_help(self, ctx, formatter)


def use_plain_help(app: typer.Typer) -> None:
    """For the app and all that has been added to it."""
    app.info.cls = _Group
    for command in app.registered_commands:
        command.cls = _Command
    for group in app.registered_groups:
        if group.typer_instance:
            use_plain_help(group.typer_instance)


def _write_help(command: Any, ctx: Any, formatter: Any) -> None:
    formatter.width = max(50, min(_WIDEST, shutil.get_terminal_size().columns - 1))
    command.format_usage(ctx, formatter)
    formatter.write_paragraph()
    with formatter.indentation():
        formatter.write_text(inspect.cleandoc(command.help or ""))
    sections: dict[str, list[tuple[str, str]]] = {}
    for title, term, text in _entries(command, ctx):
        sections.setdefault(title, []).append((term, text))
    for title, rows in sections.items():
        with formatter.section(title):
            formatter.write_dl(rows)
    formatter.buffer[:] = [text.replace(_TIE, " ") for text in formatter.buffer]


def _entries(command: Any, ctx: Any) -> Iterator[tuple[str, str, str]]:
    for name, each in getattr(command, "commands", {}).items():
        if not each.hidden:
            summary = inspect.cleandoc(each.help or "").partition("\n\n")[0]
            yield _title(each, "Commands"), name, summary
    types = get_type_hints(command.callback) if command.callback else {}
    for each in command.get_params(ctx):
        if each.param_type_name == "argument":
            yield "Arguments", _argument_name(each), _explanation(each)
        elif not each.hidden:
            flags = ", ".join(sorted(each.opts, key=len) + each.secondary_opts)
            if each.is_flag and each.default is True:
                flags = ", ".join(each.secondary_opts)
            elif not each.is_flag:
                flags += f" {each.metavar or _value_name(each, types.get(each.name))}"
            yield _title(each, "Options"), flags, _explanation(each)


def _title(item: Any, usual: str) -> str:
    title = getattr(item, "rich_help_panel", None)
    return title if isinstance(title, str) else usual


def _argument_name(argument: Any) -> str:
    return str(argument.metavar or argument.name).upper().strip("[].")


def _argument_text(argument: Any) -> str:
    name = _argument_name(argument) + ("" if argument.nargs == 1 else "...")
    return name if argument.required else f"[{name}]"


def _value_name(option: Any, annotation: Any) -> str:
    for kind in (annotation, *get_args(annotation)):
        if isinstance(kind, type) and issubclass(kind, Enum):
            return "|".join(str(each.value) for each in kind)
        if kind in (int, float, Path):
            return "PATH" if kind is Path else "N"
    return str(max(option.opts, key=len)).rpartition("-")[2].upper()


def _explanation(parameter: Any) -> str:
    default = parameter.show_default
    if not isinstance(default, str):
        is_shown = default and not isinstance(parameter.default, bool)
        default = parameter.default if is_shown else None
    notes = [] if default in (None, "") else [f"default:{_TIE}{default}"]
    if parameter.envvar:
        notes.append(f"env:{_TIE}{parameter.envvar}")
    return str(parameter.help or "") + (f" [{'; '.join(notes)}]" if notes else "")
