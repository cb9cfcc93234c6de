"""A study as one HTML page that needs no script and no network."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from html import escape

from coldspin.replay._study import Study, charted
from coldspin.replay.report import _charts
from coldspin.replay.report._tables import (
    Result,
    Table,
    describe,
    duration,
    labels,
    percent,
    tables,
)

_STYLE = """
:root { color-scheme: light dark; --page: #fff; --text: #1d232a; --muted: #505862;
        --grid: #e1e4e8; }
@media (prefers-color-scheme: dark) {
  :root { --page: #12171e; --text: #e6ebf2; --muted: #a3afbf; --grid: #2b3542; --axis: #66727f;
          --blue: #6fb0ee; }
}
body { font: 15px/1.5 system-ui, sans-serif; color: var(--text); background: var(--page);
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.25; margin-bottom: .5rem; }
h2 { font-size: 1.15rem; margin: 2.2rem 0 .3rem; }
h3 { font-size: .95rem; margin: 1rem 0 0; }
p { margin: .2rem 0; color: var(--muted); }
.picks { display: flex; flex-wrap: wrap; gap: 1rem; margin: 1.4rem 0 .4rem; }
.pick { flex: 1 1 16rem; border: 1px solid var(--grid); border-radius: 8px; padding: .8rem 1rem; }
.pick strong { display: block; font-size: 1.7rem; color: var(--text); }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums;
        overflow-wrap: normal; }
th, td { padding: .35rem .6rem; text-align: right; border-bottom: 1px solid var(--grid); }
td { white-space: nowrap; }
thead th { color: var(--muted); font-weight: 500; vertical-align: bottom; }
tbody th { text-align: left; padding-left: 0; overflow-wrap: break-word; }
svg { display: block; width: 100%; }
svg text { font-family: system-ui, sans-serif !important; }
.narrow { display: none; }
.key { display: inline-block; width: .8em; height: .8em; margin-right: .3em; }
.key ~ .key { margin-left: 1em; }
/* Where the columns would not fit, each row becomes a card. */
@media (max-width: 52rem) {
  thead { display: none; }
  tr { display: grid; grid-template-columns: repeat(auto-fill, minmax(6.2rem, 1fr));
       gap: .3rem .6rem; padding: .6rem 0; border-top: 1px solid var(--grid); }
  th, td { padding: 0; border: 0; text-align: left; white-space: normal; align-self: end; }
  tbody th { grid-column: 1 / -1; overflow-wrap: anywhere; }
  td::before { content: attr(data-heading); display: block; color: var(--muted);
               font-size: .75rem; line-height: 1.25; }
}
@media (max-width: 36rem) {
  body { margin-top: 1rem; }
  h1 { font-size: 1.3rem; }
  .wide { display: none; }
  .narrow { display: block; }
}
"""

_NOTES = (
    "Energy is modelled from the drive's profile, for the disks alone: spin-ups, helper reads, "
    "landing and settling are included. Yearly figures assume that the trace repeats. "
    "The worst disk-day is the most spin-ups of one disk in any 24 hours, beside the number that "
    "its rated start/stop cycles allow. Reads and field operations are per byte decoded."
)


def page(study: Study) -> str:
    title, *facts = map(escape, describe(study))
    names = labels(study.rows())
    energy, *others = map(_table, tables(study))
    body = [
        f"<h1>Disk energy for {title}</h1>",
        *(f"<p>{fact}</p>" for fact in facts),
        *(f"<p>Note: {escape(note)}</p>" for note in study.trace.notes),
        _headline(study),
        energy,
        "<h2>Energy against stalls</h2><p>Higher and further left is better.</p>",
        _chart(partial(_charts.energy_against_stalls, study.outcomes, names)),
        _load_section(study),
        _fill_section(study),
        *others,
        _timelines(study, names),
        f"<h2>How to read this</h2><p>{_NOTES}</p>",
    ]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>coldspin: {title}</title><style>{_STYLE}</style>'
        "</head><body>\n" + "\n".join(body) + "\n</body></html>\n"
    )


def _chart(draw: Callable[[bool], str]) -> str:
    """Twice, since a wide chart that is scaled down to a phone cannot be read."""
    return f'<div class="wide">{draw(False)}</div><div class="narrow">{draw(True)}</div>'


def _headline(study: Study) -> str:
    results = study.contenders()
    named = list(zip(results, labels(results), strict=True))

    def card(heading: str, group: list[tuple[Result, str]]) -> str:
        if not group:
            return ""
        result, name = min(group, key=lambda each: each[0]["kwh_per_year"])
        saved_kwh, latency = result["saved_kwh_per_year"], result["read_latency_seconds"]
        reads = f"; 99% take up to {duration(latency['p99'])}" if latency["max"] else ""
        return (
            f'<div class="pick"><p>{heading}: <b>{escape(name)}</b></p>'
            f"<strong>{percent(result['saved_fraction'])} saved</strong>"
            f"<p>{abs(saved_kwh):,.0f} kWh a year {'more' if saved_kwh <= -0.5 else 'less'} "
            f"than always-on</p><p>{result['stalled_reads']:,} stalled reads{reads}</p></div>"
        )

    unstalled = [each for each in named if not each[0]["stalled_reads"]]
    return (
        f'<div class="picks">{card("Least energy with no stalled read", unstalled)}'
        f"{card('Least energy of all', named)}</div>"
        f"<p>Both layouts were tried, {results[0]['fill'] * 100:g}% full "
        f"and at {results[0]['load']:g}x load.</p>"
    )


def _table(table: Table) -> str:
    head = "".join(f"<th>{escape(heading)}</th>" for heading in table.headings)
    rows = "".join(
        f'<tr><th scope="row">{escape(name)}</th>'
        + "".join(
            f'<td data-heading="{escape(heading)}">{escape(cell)}</td>'
            for heading, cell in zip(table.headings[1:], cells, strict=True)
        )
        + "</tr>"
        for name, *cells in table.rows
    )
    markup = f"<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>"
    return f"<h2>{escape(table.title)}</h2>{markup}"


def _load_section(study: Study) -> str:
    base = charted([outcome.scenario for outcome in study.outcomes])
    curves: defaultdict[str, dict[float, float]] = defaultdict(dict)
    for outcome in study.outcomes:
        scenario = outcome.scenario
        if replace(scenario, code=base.code, load=base.load) == base:
            curves[scenario.code.name][scenario.load] = outcome.saved_fraction
    if len(curves[base.code.name]) < 2:
        return ""
    setting = f"{base.settings.name}, with the {base.layout} layout on {base.drive_name} disks"
    return (
        f"<h2>Savings against load</h2><p>Under {escape(setting)}. The fewer helpers a code needs "
        "for a sleeping disk, the more of its saving it keeps.</p>"
        + _chart(partial(_charts.savings_against_load, curves, "Times the trace's request rate"))
    )


def _fill_section(study: Study) -> str:
    scenario = study.sweep[0].scenario
    setting = f"{scenario.settings.name}, with {scenario.code.name} on {scenario.drive_name} disks"
    return (
        f"<h2>Savings against fill</h2><p>Under {escape(setting)}. The packed layout keeps data "
        "on as few disks as the fill needs. Each dot is one replay.</p>"
        + _chart(partial(_charts.savings_against_fill, study.sweep))
    )


def _timelines(study: Study, names: list[str]) -> str:
    keys = {
        "spinning": _charts.SPINNING_COLOUR,
        "in standby": _charts.ASLEEP_COLOUR,
        "reads stalled": _charts.STALL_COLOUR,
    }
    legend = "".join(
        f'<span class="key" style="background:{colour}"></span>{word}'
        for word, colour in keys.items()
    )
    charts = (
        f"<h3>{escape(name)}</h3>{_chart(partial(_charts.timeline, outcome, name))}"
        for outcome, name in zip(study.outcomes, names, strict=True)
    )
    return f"<h2>Timeline of disk states</h2><p>{legend}</p>" + "".join(charts)
