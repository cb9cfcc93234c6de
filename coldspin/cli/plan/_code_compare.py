"""The `coldspin code` commands about error rates and costs."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from coldspin import ColdspinError
from coldspin.cli.console import print_table
from coldspin.cli.plan._code_common import (
    AsJson,
    Delta,
    FileFieldBits,
    FileLabels,
    Polynomial,
    Samples,
    Seed,
    SourceArgument,
    TimeLimit,
    load,
    load_without_options,
    print_json,
    progress,
)

if TYPE_CHECKING:
    from coldspin.analysis import Spectrum

_LEGEND = "\nA figure is exact, unless it has a ~ and a 95% interval: then it is sampled."


def spectrum(
    source: SourceArgument,
    field_bits: FileFieldBits = None,
    polynomial: Polynomial = None,
    labels: FileLabels = None,
    delta: Delta = 0.02,
    exact_limit: Annotated[
        int, typer.Option(min=0, help="The most patterns to count one by one.")
    ] = 300_000_000,
    samples: Samples = 1_000_000,
    seed: Seed = 0,
    time_limit: TimeLimit = 120,
    as_json: AsJson = False,
) -> None:
    """Count the uncorrectable erasure patterns for BP, the hybrid decoder and an MDS code."""
    from coldspin.analysis import Budget
    from coldspin.analysis._internal import DECODERS, describe, matrix_spectrum

    matrix = load(source, field_bits, polynomial, labels)
    count = partial(matrix_spectrum, matrix.checks, matrix.field)
    with progress() as listener:
        spectra = {
            decoder: count(decoder, exact_limit, samples, seed, Budget(time_limit, listener))
            for decoder in DECODERS
        }
    sizes = range(1, min(len(matrix.checks) + 1, matrix.checks.shape[1]) + 1)
    if as_json:
        decoders = {name: _spectrum_json(found, sizes, delta) for name, found in spectra.items()}
        print_json({"name": matrix.name, "delta": delta, "decoders": decoders})
        return
    for decoder, found in spectra.items():
        typer.echo(f"\n{decoder}: P_b({delta:g}) = {describe(found.error_probability(delta))}")
        print_table(
            ["erasures", "b_v", "P_block"],
            [
                [v, describe(found.counts[v]), describe(found.block_error(v))]
                for v in sizes
                if found.counts[v].high
            ],
        )
    typer.echo(_LEGEND + " Sizes left out have b_v = 0.")


def _spectrum_json(found: "Spectrum", sizes: range, delta: float) -> dict[str, Any]:
    return {
        "error_probability": asdict(found.error_probability(delta)),
        "spectrum": [
            {
                "erasures": v,
                "count": asdict(found.counts[v]),
                "block_error": asdict(found.block_error(v)),
            }
            for v in sizes
        ],
    }


def bounds(
    source: Annotated[
        str | None, typer.Argument(metavar="[CODE]", help="Take the ensemble of this regular code.")
    ] = None,
    n: Annotated[int | None, typer.Option("--n", help="The length. By default 36.")] = None,
    column_weight: Annotated[int | None, typer.Option(help="J. By default 3.")] = None,
    row_weight: Annotated[int | None, typer.Option(help="K. By default 12.")] = None,
    field_bits: Annotated[int | None, typer.Option(help="m of GF(2^m). By default 5.")] = None,
    as_json: AsJson = False,
) -> None:
    """Bound P_block for a random (J, K)-regular code: Liva et al., spectral, and the paper's."""
    from coldspin.analysis import ensemble_bounds

    defaults = _ensemble_of(source) if source else (36, 3, 12, 5)
    given = (n, column_weight, row_weight, field_bits)
    n, column_weight, row_weight, field_bits = (
        default if value is None else value for value, default in zip(given, defaults, strict=True)
    )
    found = ensemble_bounds(n, column_weight, row_weight, field_bits=field_bits)
    names = ("stopping", "spectral", "liva")
    if as_json:
        rows = [
            {"erasures": row.erasures} | {name: float(getattr(row, name)) for name in names}
            for row in found
        ]
        shape = {"n": n, "column_weight": column_weight, "row_weight": row_weight}
        print_json(shape | {"field_bits": field_bits, "bounds": rows})
        return
    typer.echo(f"P_block for n = {n}, J = {column_weight}, K = {row_weight}, q = {1 << field_bits}")
    print_table(
        ["erasures", "the paper's (large q)", "spectral", "Liva et al."],
        [[row.erasures, *(f"{float(getattr(row, name)):.4g}" for name in names)] for row in found],
    )


def _ensemble_of(argument: str) -> tuple[int, int, int, int]:
    source = load_without_options(argument)
    base = source.checks != 0
    column_weights, row_weights = set(base.sum(axis=0).tolist()), set(base.sum(axis=1).tolist())
    if len(column_weights) > 1 or len(row_weights) > 1:
        raise ColdspinError(f"the bounds are for regular codes, but the weights of {argument} vary")
    return base.shape[1], column_weights.pop(), row_weights.pop(), source.field.bits


def compare(
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="[CODE]...", help="By default the three codes of the paper."),
    ] = None,
    delta: Delta = 0.02,
    failure_rate: Annotated[
        float, typer.Option(help="Failures of one disk in a year, for the years to data loss.")
    ] = 0.02,
    rebuild_hours: Annotated[
        float, typer.Option(help="The mean time from a failure to the end of its rebuild.")
    ] = 24,
    samples: Samples = 1_000_000,
    seed: Seed = 0,
    time_limit: TimeLimit = 120,
    as_json: AsJson = False,
) -> None:
    """Compare codes by reliability, decoding cost, and disks read for a repair or a sleeper."""
    from coldspin.analysis import Budget, Rates
    from coldspin.analysis._internal import TABLE_2, assess_for_storage, comparison_rows

    rates = Rates(failure_rate, rebuild_hours)
    codes = [load_without_options(source).as_code() for source in sources or TABLE_2]
    with progress() as listener:
        results = [
            assess_for_storage(code, delta, rates, samples, seed, Budget(time_limit, listener))
            for code in codes
        ]
    if as_json:
        print_json({"delta": delta} | asdict(rates) | {"codes": list(map(asdict, results))})
        return
    print_table([f"delta = {delta:g}", *(code.name for code in codes)], comparison_rows(results))
    typer.echo(
        f"{_LEGEND}\nHelpers are a mean over the best sleepers found; at the floor none are better."
        f"\nYears are modelled: independent failures, {failure_rate:g} a disk a year, "
        f"each rebuilt in a mean of {rebuild_hours:g} h."
    )


def paper(
    out: Annotated[Path, typer.Option(help="The folder for the tables and figures.")] = Path(
        "paper"
    ),
    as_json: AsJson = False,
) -> None:
    """Recompute the paper's Tables I and II and draw its two error-probability figures."""
    from coldspin.analysis import Budget
    from coldspin.analysis._internal import draw_figures, reproduce, tables_markdown

    try:
        out.mkdir(parents=True, exist_ok=True)
        with progress() as listener:
            results = reproduce(Budget(progress=listener))
            figures = draw_figures(out, Budget(progress=listener))
        tables = tables_markdown(results)
        (out / "tables.md").write_text(tables, encoding="utf-8")
    except OSError as error:
        raise ColdspinError(f"cannot write to {out}: {error.strerror}") from None
    files = [str(path) for path in (out / "tables.md", *figures)]
    if as_json:
        print_json(asdict(results) | {"files": files})
    else:
        typer.echo(f"{tables}\nWrote {', '.join(files)}")
