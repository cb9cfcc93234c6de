"""The report's charts, as SVG to put inline. A narrow one is for a phone."""

import io
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from coldspin.replay.run import TIMELINE_STEPS, Outcome

SPINNING_COLOUR = "#f3c98b"
ASLEEP_COLOUR = "#2f6690"
STALL_COLOUR = "#c0392b"
_POLICY_COLOURS = {
    "coded": "#2f6690",
    "deep": "#2a9d78",
    "timer": "#d9822b",
    "always-on": "#7a7f87",
}
_LINE_COLOURS = ("#2f6690", "#d9822b", "#2a9d78", "#8e5ba6", "#c0392b", "#7a7f87")
_MARKERS = "osD^vP*X"

# Each of these colours gives way to the page's variable of that name, if it has one.
_THEMED = {
    "text": "#1d232a",
    "axis": "#9aa1a9",
    "grid": "#e6e8eb",
    "page": "#ffffff",
    "blue": "#2f6690",
}
_WIDE_INCHES, _NARROW_INCHES = 9.0, 3.7
_LEGEND_ROW_INCHES = 0.24

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "coldspin",
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _THEMED["axis"],
    "grid.color": _THEMED["grid"],
    **dict.fromkeys(
        ("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), _THEMED["text"]
    ),
    "axes.axisbelow": True,
}


@matplotlib.rc_context(_STYLE)
def energy_against_stalls(
    outcomes: Sequence[Outcome], labels: Sequence[str], is_narrow: bool
) -> str:
    figure, axes = _saving_axes([outcome.saved_fraction for outcome in outcomes], is_narrow)
    drawn: defaultdict[str, int] = defaultdict(int)
    for outcome in outcomes:
        policy = outcome.scenario.settings.name
        # Open markers, so that scenarios with the same result all stay visible.
        axes.plot(
            outcome.counts.stalled_reads,
            outcome.saved_fraction,
            _MARKERS[drawn[policy] % len(_MARKERS)],
            color=_POLICY_COLOURS[policy],
            markerfacecolor=_POLICY_COLOURS[policy] + "aa",
            markersize=9,
            clip_on=False,
        )
        drawn[policy] += 1
    most = max(4, *(outcome.counts.stalled_reads for outcome in outcomes))
    axes.set(xlabel="Reads that waited for a spin-up", xlim=(-0.04 * most, 1.06 * most))
    axes.xaxis.set_major_locator(
        MaxNLocator(4 if is_narrow else 8, integer=True, steps=[1, 2, 5, 10])
    )
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    _add_legend(figure, axes.get_lines(), labels, is_narrow)
    return _svg(figure, "Energy saved against stalled reads")


@matplotlib.rc_context(_STYLE)
def savings_against_fill(sweep: Sequence[Outcome], is_narrow: bool) -> str:
    """The first outcome of a layout stands for all lower fills too."""
    figure, axes = _saving_axes([outcome.saved_fraction for outcome in sweep], is_narrow)
    lines = []
    for layout, colour, dashes in (("packed", "#2a9d78", "-"), ("spread", "#2f6690", "--")):
        steps = [outcome for outcome in sweep if outcome.scenario.layout == layout]
        fills = [0, *(outcome.scenario.fill for outcome in steps)]
        saved = [outcome.saved_fraction for outcome in (steps[0], *steps)]
        lines += axes.plot(fills, saved, color=colour, linestyle=dashes, linewidth=2)
        for outcome in steps if layout == "packed" else ():
            point = outcome.scenario.fill, outcome.saved_fraction
            axes.plot(*point, "o", color=colour, clip_on=False)
            words = "" if is_narrow else f" on {outcome.width} data disks"
            axes.annotate(
                f"{outcome.saved_fraction:.0%}{words}",
                point,
                xytext=(3, 6) if is_narrow else (-5, -14),
                textcoords="offset points",
                ha="center" if is_narrow else "right",
            )
    axes.set(xlabel="How full the array is", xlim=(0, 1))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    _add_legend(figure, lines, ("packed", "spread"), is_narrow)
    return _svg(figure, "Energy saved against fill, for both layouts")


@matplotlib.rc_context(_STYLE)
def savings_against_load(
    curves: Mapping[str, Mapping[float, float]], load_label: str, is_narrow: bool = False
) -> str:
    """`curves` gives, for each code, the share saved at each load."""
    savings = [saved for curve in curves.values() for saved in curve.values()]
    figure, axes = _saving_axes(savings, is_narrow)
    lines = []
    for index, curve in enumerate(curves.values()):
        colour, marker = _LINE_COLOURS[index % len(_LINE_COLOURS)], _MARKERS[index % len(_MARKERS)]
        loads = sorted(curve)
        saved = [curve[load] for load in loads]
        lines += axes.plot(loads, saved, marker=marker, markersize=5, color=colour, clip_on=False)
    axes.set(xlabel=load_label, xlim=(0, None))
    _add_legend(figure, lines, list(curves), is_narrow)
    return _svg(figure, "Energy saved against load, for each code")


@matplotlib.rc_context(_STYLE)
def timeline(outcome: Outcome, label: str, is_narrow: bool) -> str:
    line = outcome.timeline
    span_seconds = line.step_seconds * TIMELINE_STEPS
    units = (("Days", 86_400), ("Hours", 3600), ("Minutes", 60))
    unit, length = next((each for each in units if span_seconds > 3 * each[1]), ("Seconds", 1))
    end = span_seconds / length
    figure = _figure(2.0, is_narrow)
    stalls, disks = figure.subplots(2, 1, sharex=True, height_ratios=(1, 12))
    disks.imshow(
        line.asleep,
        cmap=LinearSegmentedColormap.from_list("asleep", [SPINNING_COLOUR, ASLEEP_COLOUR]),
        vmin=0,
        vmax=1,
        aspect="auto",
        interpolation="none",
        extent=(0, end, len(line.asleep) - 0.5, -0.5),
    )
    disks.set(xlabel=unit, ylabel="Disk", xlim=(0, end))
    disks.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    moments = (np.flatnonzero(line.stalls) + 0.5) * end / TIMELINE_STEPS
    stalls.vlines(moments, 0, 1, color=STALL_COLOUR, linewidth=1.5)
    stalls.set_axis_off()
    return _svg(figure, f"Which disks slept when, under {label}")


def _figure(height_inches: float, is_narrow: bool) -> Figure:
    width = _NARROW_INCHES if is_narrow else _WIDE_INCHES
    return Figure(figsize=(width, height_inches), layout="constrained")


def _add_legend(
    figure: Figure, lines: Sequence[Line2D], labels: Sequence[str], is_narrow: bool
) -> None:
    figure.legend(
        lines,
        labels,
        loc="outside lower left" if is_narrow else "outside right upper",
        frameon=False,
        labelspacing=0.8,
    )
    own, legend = figure.get_figheight(), _LEGEND_ROW_INCHES * len(labels)
    figure.set_figheight(own + legend if is_narrow else max(own, legend + 0.3))


def _saving_axes(saved: Sequence[float], is_narrow: bool) -> tuple[Figure, Axes]:
    figure = _figure(2.7 if is_narrow else 3.2, is_narrow)
    axes = figure.subplots()
    axes.set(ylabel="Energy saved", ylim=(min(0, *saved) * 1.1, max(0.1, *saved) * 1.15))
    axes.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid()
    return figure, axes


def _svg(figure: Figure, description: str) -> str:
    text = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(text, format="svg", metadata=no_metadata)
    opening = re.search(r'<svg[^>]*(viewBox="[^"]*")[^>]*>', text.getvalue())
    if opening is None:
        raise RuntimeError("matplotlib wrote no SVG element")
    body = text.getvalue()[opening.end() :]
    for name, colour in _THEMED.items():
        body = re.sub(rf"\b(fill|stroke): {colour}", rf"\1: var(--{name}, {colour})", body)
    return f'<svg role="img" aria-label="{escape(description)}" {opening[1]}>{body}'
