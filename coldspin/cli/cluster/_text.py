"""What the cluster's commands print."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from coldspin.cli.client import lost_text
from coldspin.cli.console import printable, size_text

if TYPE_CHECKING:
    from coldspin.cluster import Proposal


def proposal_lines(proposal: "Proposal") -> Iterator[str]:
    from coldspin.cluster import Policy

    plan = proposal.cluster.plan
    rings = {ring.title: ring for ring in proposal.rings}
    for policy in map(Policy.named, plan.policies):
        role = " (default)" if policy.name == plan.policies[0] else ""
        yield f"{policy.name}{role}: {policy.pieces / policy.needed:.2g} bytes stored for each byte"
        if (lost := policy.quorum - policy.needed) > 0:
            yield f"  an acknowledged write survives the loss of {_machines(lost)}"
        else:
            yield "  WARNING: an acknowledged write may be on one machine alone, and lost with it"
        if len(plan.working) > policy.quorum:
            yield "  writes go on while a machine is down"
        else:
            yield "  writes are refused while any machine is down"
        if moved := rings[policy.name].moved:
            yield f"  {moved:.0%} of it will move"
    rows = [
        [name, f"http://{plan.endpoint(name, 'proxy')}"]
        + [f"{rings[policy].shares[name]:.0%}" for policy in plan.policies]
        for name in plan.machines
    ]
    yield from _table([["machine", "Swift and S3", *plan.policies], *rows])
    if any(ring.is_held_back for ring in proposal.rings):
        yield (
            "More must move, but only one piece of an object moves at a time. "
            "Once `cluster status` says ok, run this again with --healed."
        )


def loss_warning(proposal: "Proposal") -> str | None:
    dropped = sorted({name for ring in proposal.rings for name in ring.dropped})
    fatal = [ring.title for ring in proposal.rings if ring.may_lose_data]
    if proposal.dropped_early and not fatal:
        return (
            f"This gives up what is on {', '.join(proposal.dropped_early)} while the last move may "
            "not have ended, so DATA MAY BE LOST. Once `cluster status` says ok, pass --healed."
        )
    if not dropped:
        return None
    outcome = (
        f"The others cannot rebuild all of it: DATA WILL BE LOST, in {', '.join(fatal)}."
        if fatal
        else "The others must rebuild it, with less margin meanwhile."
    )
    return (
        f"This gives up what is on {', '.join(dropped)}. {outcome} "
        "To empty a machine that still works, keep it listed with weight = 0 first."
    )


def health_lines(health: dict[str, Any]) -> Iterator[str]:
    yield f"health   {health['health']}"
    yield from (f"warning  {printable(warning)}" for warning in health["warnings"])
    if health["unequal_partitions"] or health["waiting_updates"]:
        yield (
            f"behind   {health['unequal_partitions']} partitions differ between machines, "
            f"and {health['waiting_updates']} changes are not yet in the listings"
        )
    rows = [["machine", "shelf", "asleep", "stored", "power", "saved", "partitions"]]
    for machine in health["machines"]:
        shelf, count = machine["shelf"], machine["partitions"]
        figures = [_shelf_health(shelf), *_figures(shelf)] if shelf else ["down", "", "", "", ""]
        rows.append([machine["name"], *figures, "" if count is None else str(count)])
    yield ""
    yield from _table([*rows, ["total", "", *_figures(health["total"]), ""]])
    yield "Power and savings are modelled disk energy, against shelves that are always on."


def _shelf_health(shelf: dict[str, Any]) -> str:
    lost = f" ({lost_text(count)})" if (count := shelf["lost_blocks"]) else ""
    return f"{shelf['health']}{lost}"


def _figures(shelf: dict[str, Any]) -> list[str]:
    saved = shelf["saved_joules"]
    return [
        f"{shelf['asleep']} of {shelf['disks']}",
        f"{size_text(shelf['stored_bytes'])} of {size_text(shelf['capacity_bytes'])}",
        f"{shelf['watts']:.0f} W of {shelf['baseline_watts']:.0f} W",
        f"{saved / 3600:z.1f} Wh, {saved / (shelf['baseline_joules'] or 1):z.0%}",
    ]


def _machines(count: int) -> str:
    return f"{count} machine{'s' * (count != 1)}"


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()
