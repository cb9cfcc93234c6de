"""`coldspin code`: list, show and analyse codes. The other commands are mounted here."""

import json
from collections.abc import Callable
from dataclasses import asdict
from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from coldspin import ColdspinError
from coldspin.cli.console import print_table
from coldspin.cli.plan import _code_compare, _code_search
from coldspin.cli.plan._code_common import (
    AsJson,
    FileFieldBits,
    FileLabels,
    Polynomial,
    SourceArgument,
    TimeLimit,
    code_file_text,
    load,
    print_json,
    progress,
)

if TYPE_CHECKING:
    from coldspin.analysis._internal import Source
    from coldspin.codecs import Code

app = typer.Typer(help="List, analyse, design and compare erasure codes.", no_args_is_help=True)


class Form(StrEnum):
    JSON = "json"
    ALIST = "alist"
    ALIST_POWERS = "alist-powers"
    MATRIX_MARKET = "mtx"


@app.command("list")
def list_command(as_json: AsJson = False) -> None:
    """List the codes in the catalog."""
    from coldspin.codecs import list_codes, named_code

    codes = sorted(map(named_code, list_codes()), key=lambda code: (code.n, code.name))
    summaries = [_summary(code) for code in codes]
    if as_json:
        print_json({"codes": summaries})
        return
    print_table(
        ["name", "disks", "data", "field", "failures survived", "stores data"],
        [
            [
                code.name,
                code.n,
                code.k,
                f"GF({1 << code.field_bits})",
                (code.minimum_distance or 1) - 1,
                "yes" if code.field_bits == 8 else "no",
            ]
            for code in codes
        ]
        + [
            ["rs-N-K", "N", "K", "GF(256)", "N - K", "yes"],
            ["lrc-K-L-G", "K + L + G", "K", "GF(256)", "G + 1", "yes"],
        ],
    )


@app.command()
def show(
    source: SourceArgument,
    field_bits: FileFieldBits = None,
    polynomial: Polynomial = None,
    labels: FileLabels = None,
    name: Annotated[str | None, typer.Option(help="Give the code this name.")] = None,
    form: Annotated[
        Form | None,
        typer.Option(
            "--format", case_sensitive=False, help="Print a code file, an alist or Matrix Market."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show a code and its parity-check matrix. With --json, print its code file."""
    if as_json and form not in (None, Form.JSON):
        raise ColdspinError(f"give either --json or --format {form}")
    matrix = load(source, field_bits, polynomial, labels)
    if form not in (None, Form.JSON):
        typer.echo(_matrix_text(matrix, form), nl=False)
        return
    code = matrix.as_code()
    content = code.to_dict() | {"name": name or code.name}
    if (order := matrix.systematic_order()) != sorted(order):
        parity = ", ".join(map(str, order[code.k :]))
        typer.echo(f"note: columns {parity} were moved to the end to be the parity", err=True)
    if command := _catalog_command(code):
        content["command"] = command
    if as_json or form:
        typer.echo(code_file_text(content), nl=False)
        return
    facts: list[list[object]] = [
        ["name", content["name"]],
        ["shape", f"{code.k} data + {code.n - code.k} parity = {code.n} disks"],
        ["field", f"GF({1 << code.field_bits}) modulo {code.polynomial:#x}"],
        ["minimum distance", code.minimum_distance or "not stated"],
    ]
    print_table(None, [*facts, ["made by", command]] if command else facts)
    typer.echo("\nH, in hexadecimal:")
    width = -(-code.field_bits // 4)
    for row in content["H"]:
        typer.echo(" ".join(f"{label:0{width}x}" if label else ".".rjust(width) for label in row))


@app.command()
def analyze(
    source: SourceArgument,
    field_bits: FileFieldBits = None,
    polynomial: Polynomial = None,
    labels: FileLabels = None,
    stopping_sets: Annotated[
        int | None, typer.Option(min=1, metavar="SIZE", help="Also list those of this size.")
    ] = None,
    time_limit: TimeLimit = 15,
    as_json: AsJson = False,
) -> None:
    """Compute the girth and the binary, stopping, ultimate and minimum distances.

    A search that runs out of time gives the lower bound that it reached.
    """
    from coldspin import analysis

    matrix = load(source, field_bits, polynomial, labels)
    with progress() as listener:
        budget = partial(analysis.Budget, time_limit, listener)
        report = _analysis(matrix, budget)
        if stopping_sets:
            listed = analysis.stopping_sets(matrix.checks, stopping_sets, budget=budget())
            report["stopping_sets"] = listed.tolist()
    if as_json:
        print_json(report)
    else:
        print_table(None, _described(report))


app.command()(_code_search.search)
app.command()(_code_compare.spectrum)
app.command()(_code_compare.bounds)
app.command()(_code_compare.compare)
app.command()(_code_compare.paper)


def _matrix_text(source: "Source", form: Form | None) -> str:
    from coldspin.analysis._internal import alist_text, matrix_market_text

    if form is Form.MATRIX_MARKET:
        return matrix_market_text(source.checks, source.field)
    as_powers = form is Form.ALIST_POWERS
    return alist_text(source.checks, source.field, "power" if as_powers else "polynomial")


def _summary(code: "Code") -> dict[str, Any]:
    return {key: value for key, value in code.to_dict().items() if key != "H"}


def _catalog_command(code: "Code") -> str | None:
    from importlib.resources import files

    from coldspin.codecs import list_codes, named_code

    if code.name not in list_codes() or named_code(code.name) != code:
        return None
    entry = files("coldspin.codecs") / "catalog" / f"{code.name}.json"
    return str(json.loads(entry.read_bytes())["command"])


def _analysis(source: "Source", budget: Callable[[], Any]) -> dict[str, Any]:
    """A distance is None if there is none, or if its search stopped: `at_least` tells which."""
    from coldspin import analysis
    from coldspin.analysis._internal import matrix_distance, rank

    checks, field = source.checks, source.field
    at_least: dict[str, int] = {}

    def attempt(key: str, search: Callable[..., Any]) -> Any:
        try:
            return search(checks, budget=budget())
        except analysis.SearchLimitError as error:
            if error.at_least is None:
                raise
            at_least[key] = error.at_least
            return None

    rows, n = checks.shape
    ultimate = attempt("ultimate_distance", analysis.ultimate_distance)
    binary = attempt("binary_distance", analysis.binary_distance)
    stopping = attempt("stopping_distance", analysis.stopping_distance)
    if field.bits > 1:
        minimum = attempt("minimum_distance", partial(matrix_distance, field=field))
    elif (minimum := binary) is None and "binary_distance" in at_least:
        at_least["minimum_distance"] = at_least["binary_distance"]
    return {
        "name": source.name,
        "n": n,
        "k": n - rank(checks, field),
        "checks": rows,
        "field_bits": field.bits,
        "polynomial": field.polynomial,
        "labels": source.labels,
        "column_weights": sorted(set((checks != 0).sum(axis=0).tolist())),
        "row_weights": sorted(set((checks != 0).sum(axis=1).tolist())),
        "proper": analysis.is_proper(checks),
        "girth": analysis.girth(checks),
        "binary_distance": binary,
        "stopping_distance": stopping,
        "ultimate_distance": ultimate and ultimate.distance,
        "minimum_distance": minimum,
        "stated_distance": source.code.minimum_distance if source.code else None,
        "witness": ultimate and asdict(ultimate),
        "sufficient_alphabet": ultimate and analysis.sufficient_alphabet(n, ultimate.distance),
        "at_least": at_least,
    }


def _described(report: dict[str, Any]) -> list[list[object]]:
    def listed(numbers: list[int]) -> str:
        return ", ".join(map(str, numbers))

    field = f"GF({1 << report['field_bits']})"
    lines: list[list[object]] = [
        ["code", f"{report['name']}: [{report['n']},{report['k']}] over {field}"],
        ["column weights", listed(report["column_weights"])],
        ["row weights", listed(report["row_weights"])],
        ["proper (can be MDS)", "yes" if report["proper"] else "no"],
        ["girth", report["girth"] or "no cycle"],
    ]
    for kind in ("binary", "stopping", "ultimate", "minimum"):
        bound = report["at_least"].get(f"{kind}_distance")
        missing = f"at least {bound} (stopped at the time limit)" if bound else "none"
        lines.append([f"{kind} distance", report[f"{kind}_distance"] or missing])
    if report["stated_distance"] not in (None, report["minimum_distance"]):
        lines.append(["stated distance", f"{report['stated_distance']}, which was not confirmed"])
    if witness := report["witness"]:
        columns, rows = listed(witness["columns"]), listed(witness["rows"]) or "none"
        lines += [
            ["witness", f"columns {columns} meet only rows {rows}"],
            ["such sets", f"{witness['sets']:,}"],
            ["alphabet of Theorem 1", f"q >= {report['sufficient_alphabet']:,}"],
        ]
    return lines + [
        ["stopping set", listed(columns)] for columns in report.get("stopping_sets", [])
    ]
