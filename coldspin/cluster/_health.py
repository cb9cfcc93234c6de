"""Asking every machine how it is. Touches no disk."""

import ssl
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import httpx

from coldspin.cluster._folder import Cluster

_TIMEOUT = httpx.Timeout(60, connect=3)
_SHELF_FIELDS = ("health", "blocks", "stored_bytes", "capacity_bytes", "failures_survived")
_ENERGY_FIELDS = ("watts", "baseline_watts", "used_joules", "baseline_joules", "saved_joules")
_LOSS_FIELDS = ("lost_blocks", "lost_bytes")
_SUMMED = (
    "disks",
    "asleep",
    "blocks",
    "stored_bytes",
    "capacity_bytes",
    *_LOSS_FIELDS,
    *_ENERGY_FIELDS,
)


def cluster_health(cluster: Cluster) -> dict[str, Any]:
    names = list(cluster.plan.machines)
    # All of it is plain HTTP, so no certificates need be loaded.
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    with (
        httpx.Client(timeout=_TIMEOUT, trust_env=False, verify=tls) as http,
        ThreadPoolExecutor(32) as threads,
    ):
        machines = list(threads.map(partial(_ask, cluster, http), names))
    reports = [report for machine in machines if (report := machine.pop("report"))]
    shelves = [machine["shelf"] for machine in machines if machine["shelf"]]
    unequal = _unequal_partitions(report["rings"] for report in reports)
    waiting = sum(report["waiting_updates"] for report in reports)
    warnings = [f"{m['name']}: {warning}" for m in machines for warning in m["warnings"]]
    is_whole = all(m["serving"] and m["shelf"]["health"] == "ok" for m in machines)
    is_whole &= not any(report["problem"] or report["failing_services"] for report in reports)
    is_in_step = not (unequal or waiting) and all(r["version"] == cluster.stamp for r in reports)
    return {
        "health": "degraded" if not is_whole else "ok" if is_in_step else "healing",
        "warnings": warnings,
        "unequal_partitions": unequal,
        "waiting_updates": waiting,
        "machines": machines,
        "total": {field: sum(shelf[field] for shelf in shelves) for field in _SUMMED},
    }


def _ask(cluster: Cluster, http: httpx.Client, name: str) -> dict[str, Any]:
    def url(service: str) -> str:
        return f"http://{cluster.plan.endpoint(name, service)}"

    silent: dict[str, str] = {}

    def get(service: str, path: str) -> httpx.Response | None:
        if "timed out" in silent.values():
            silent[service] = "timed out"
            return None
        token = {"Authorization": f"Bearer {cluster.shelf_token}"} if service == "shelf" else {}
        try:
            return http.get(url(service) + path, headers=token).raise_for_status()
        except httpx.HTTPStatusError as error:
            silent[service] = f"status {error.response.status_code}"
        except httpx.HTTPError as error:
            silent[service] = "timed out" if isinstance(error, httpx.ConnectTimeout) else str(error)
        return None

    for service in ("account", "container"):
        get(service, "/healthcheck")
    report = answer.json() if (answer := get("object", "/coldspin")) else None
    shelf, warnings = None, []
    if (answer := get("shelf", "/v1/status")) and (energy := get("shelf", "/v1/energy")):
        status = answer.json()
        shelf = _shelf(status, energy.json())
        warnings += status["warnings"]
    # Last, since its address may be out of reach while the others are not.
    get("proxy", "/healthcheck")
    # Replication tries again in every pass.
    if report and report["refused_seconds_ago"] < 5 * cluster.plan.heal_seconds:
        report["problem"] = report["problem"] or (
            "its shelf refuses writes for lack of room, and may serve old versions meanwhile: "
            "delete objects, grow the shelf, or add a machine"
        )
    if report is None and shelf is None:
        warnings.append(
            f"does not answer ({silent['shelf']}): start `coldspin cluster node {name}`"
        )
    elif silent:
        services = ", ".join(f"{service} ({why})" for service, why in silent.items())
        warnings.append(f"no answer from its {services}: see the node's log")
    if report and report["problem"]:
        warnings.append(report["problem"])
    if report and (failing := report["failing_services"]):
        warnings.append(
            f"its {', '.join(failing)} ended again and again: see the node's log, "
            "and any `swift` settings in the cluster's file"
        )
    if report and report["version"] != cluster.stamp:
        warnings.append(
            f"has version {report['version']} of the cluster's folder, and this is "
            f"{cluster.stamp}: give every machine the newest"
        )
    return {
        "name": name,
        "url": url("proxy"),
        "dashboard": url("shelf"),
        "serving": not silent,
        "warnings": warnings,
        "shelf": shelf,
        "partitions": report and sum(len(r["partitions"]) for r in report["rings"].values()),
        "dead_blocks": report and report["dead_blocks"],
        "report": report,
    }


def _shelf(status: dict[str, Any], energy: dict[str, Any]) -> dict[str, Any]:
    states = status["disk_states"]
    return {
        **{field: status[field] for field in _SHELF_FIELDS},
        # A machine that is not yet upgraded gives none.
        **{field: status.get(field, 0) for field in _LOSS_FIELDS},
        **{field: energy[field] for field in _ENERGY_FIELDS},
        "disks": sum(states.values()),
        "asleep": states["standby"],
    }


def _unequal_partitions(machines: Iterable[dict[str, Any]]) -> int:
    """Those that are not the same on all of their own machines, and on those alone."""
    digests: defaultdict[tuple[str, str, int], list[str | None]] = defaultdict(list)
    for rings in machines:
        for name, ring in rings.items():
            for partition, digest in ring["partitions"].items():
                digests[name, partition, ring["replicas"]].append(digest)
    return sum(
        None in found or found != found[:1] * replicas for (*_, replicas), found in digests.items()
    )
