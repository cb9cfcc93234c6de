"""Swift's configuration files. A machine adds its own paths when it starts."""

import base64
import configparser
import hashlib
import io
from collections.abc import Mapping
from typing import Any

from coldspin.cluster._folder import Cluster
from coldspin.cluster._plan import Policy
from coldspin.swift_backend import ClusterError

Sections = dict[str, dict[str, Any]]

SWIFT_CONF = "swift.conf"
CREDENTIALS = "credentials.toml"
USER = "admin"
_MACHINE_SETTINGS = {
    "swift_dir",
    "devices",
    "recon_cache_path",
    "internal_client_conf_path",
    "user",
}
RSYNC_USER, RSYNC_MODULE = "swift", "databases"

# A read may wait for disks that spin up in turn. Swift's own 10 s would give up, and wake the
# next machine's too.
_WAKE_SECONDS = 90
_MAX_OBJECT_BYTES = 5 << 30
_MIDDLEWARE = (
    "catch_errors gatekeeper healthcheck proxy_logging cache listing_formats bulk tempurl s3api "
    "tempauth copy container_quotas account_quotas slo dlo versioned_writes symlink proxy_logging"
)


def configuration_files(cluster: Cluster) -> dict[str, bytes]:
    files = {SWIFT_CONF: _text(cluster, "swift", _swift(cluster))}
    for machine in cluster.plan.machines:
        own = {
            "proxy-server": _proxy(cluster, machine, _MIDDLEWARE),
            "internal-client": _proxy(cluster, machine, "catch_errors cache symlink")
            | {"container-reconciler": {"interval": 10 * cluster.plan.heal_seconds}},
            "object-server": _object(cluster, machine),
            "container-server": _database(cluster, machine, "container")
            | {"container-updater": {"interval": cluster.plan.heal_seconds}},
            "account-server": _database(cluster, machine, "account") | {"account-reaper": {}},
        }
        if unknown := cluster.plan.swift.keys() - {"swift", *own}:
            raise ClusterError(f"swift.{min(unknown)} is not one of: swift, {', '.join(own)}")
        files |= {f"{machine}/{name}.conf": _text(cluster, name, own[name]) for name in own}
    return files | {CREDENTIALS: _credentials(cluster).encode()}


def with_defaults(content: bytes, defaults: Mapping[str, object]) -> bytes:
    added = "".join(f"{name} = {_escaped(value)}\n" for name, value in defaults.items())
    return content.replace(b"[DEFAULT]\n", f"[DEFAULT]\n{added}".encode(), 1)


def _swift(cluster: Cluster) -> Sections:
    sections: Sections = {
        "swift-hash": {"swift_hash_path_suffix": cluster.hash_secret},
        "swift-constraints": {"max_file_size": _MAX_OBJECT_BYTES},
    }
    for index, policy in enumerate(map(Policy.named, cluster.policies)):
        kind = "erasure_coding" if policy.is_coded else "replication"
        section = sections[f"storage-policy:{index}"] = {
            "name": policy.name,
            "default": policy.name == cluster.plan.policies[0],
            "policy_type": kind,
            "diskfile_module": f"egg:coldspin#{kind}.shelf",
        }
        if policy.is_coded:
            section["ec_type"] = "isa_l_rs_cauchy"
            section["ec_num_data_fragments"] = policy.needed
            section["ec_num_parity_fragments"] = policy.pieces - policy.needed
    return sections


def _server(cluster: Cluster, machine: str, service: str, middleware: str) -> Sections:
    plan = cluster.plan
    filters = middleware.split()
    return {
        "DEFAULT": {
            "bind_ip": plan.host_of(machine, service),
            "bind_port": plan.port_of(service),
            "workers": 0,
            "log_level": "WARNING",
            "mount_check": False,
            # The system disk holds no data, so a share of it is no measure.
            "fallocate_reserve": 100 << 20,
        },
        "pipeline:main": {"pipeline": " ".join([*filters, f"{service}-server"])},
        **{f"filter:{name}": {"use": f"egg:swift#{name}"} for name in filters},
        f"app:{service}-server": {"use": f"egg:swift#{service}"},
    }


def _proxy(cluster: Cluster, machine: str, middleware: str) -> Sections:
    plan = cluster.plan
    if not plan.memcached:
        middleware = middleware.replace(" cache", "")
    sections = _server(cluster, machine, "proxy", middleware)
    sections["app:proxy-server"] |= {
        "account_autocreate": True,
        "node_timeout": _WAKE_SECONDS,
        "error_suppression_interval": min(60, plan.heal_seconds),
    }
    if plan.read_affinity:
        order = (f"r1z{cluster.zones[name]}={rank}" for rank, name in enumerate(plan.machines))
        sections["app:proxy-server"] |= {
            "sorting_method": "affinity",
            "read_affinity": ", ".join(order),
        }
    # With this, a token is good on every machine, and when memcached has lost it.
    token_key = base64.urlsafe_b64encode(hashlib.sha256(cluster.token_secret.encode()).digest())
    users = {f"user_{name}_{USER}": f"{key} .admin" for name, key in cluster.account_keys.items()}
    settings: Sections = {
        "cache": {
            "use": "egg:swift#memcache",
            "memcache_servers": ",".join(plan.endpoint(m, "memcached") for m in plan.machines),
        },
        "tempauth": {"fernet_key_1": token_key.decode(), "active_fernet_key_id": 1, **users},
        "versioned_writes": {"allow_versioned_writes": True, "allow_object_versioning": True},
    }
    for name in settings.keys() & set(middleware.split()):
        sections[f"filter:{name}"] |= settings[name]
    return sections


def _object(cluster: Cluster, machine: str) -> Sections:
    plan = cluster.plan
    sections = _server(cluster, machine, "object", "healthcheck recon report expiry listings")
    for name in ("report", "expiry", "listings"):
        factory = f"coldspin.swift_backend._{name}:filter_factory"
        sections[f"filter:{name}"] = {"paste.filter_factory": factory}
    sections["DEFAULT"] |= {
        "cluster_id": cluster.id,
        "machine": machine,
        "shelf_host": plan.host_of(machine, "shelf"),
        "shelf_port": plan.port_of("shelf"),
        "shelf_token": cluster.shelf_token,
        # The sender of a copy may be waking its disks.
        "client_timeout": 2 * _WAKE_SECONDS,
    }
    pace = {"interval": plan.heal_seconds}
    copying = pace | {"node_timeout": _WAKE_SECONDS, "http_timeout": 2 * _WAKE_SECONDS}
    # A write is dated from its start, so an expiry's tombstone would beat one that is under way.
    delay = {"expiry_seconds": plan.expiry_seconds}
    return sections | {
        # rsync would copy the stubs alone.
        "object-replicator": copying | {"sync_method": "ssync"},
        "object-reconstructor": copying,
        "object-updater": pace,
        "object-auditor": {"interval": plan.sweep_seconds, "zero_byte_files_per_second": 0},
        "object-expirer": pace | delay | {"dequeue_from_legacy": True},
        "keeper": pace | {"sweep_seconds": plan.sweep_seconds},
    }


def _database(cluster: Cluster, machine: str, service: str) -> Sections:
    plan = cluster.plan
    pace = {"interval": plan.heal_seconds}
    module = f"rsync://{RSYNC_USER}@{{replication_ip}}:{plan.port_of('rsync')}/{RSYNC_MODULE}"
    return _server(cluster, machine, service, "healthcheck recon") | {
        f"{service}-replicator": pace | {"rsync_module": module},
        f"{service}-auditor": {"interval": plan.sweep_seconds},
    }


def _credentials(cluster: Cluster) -> str:
    lines = [f'shelf_token = "{cluster.shelf_token}"']
    for name, key in cluster.account_keys.items():
        lines += [
            "",
            f"[accounts.{name}]",
            f'access_key = "{name}:{USER}"',
            f'secret_key = "{key}"',
        ]
    return "\n".join(lines) + "\n"


def _text(cluster: Cluster, name: str, sections: Sections) -> bytes:
    parser = configparser.RawConfigParser()
    parser.optionxform = str  # type: ignore[assignment,method-assign]
    own = cluster.plan.swift.get(name, {})
    if taken := own.get("DEFAULT", {}).keys() & _MACHINE_SETTINGS:
        raise ClusterError(f"swift.{name}.DEFAULT.{min(taken)} is set by each node for itself")
    for source in (sections, own):
        parser.read_dict({s: {n: _escaped(v) for n, v in source[s].items()} for s in source})
    parser.write(text := io.StringIO())
    return text.getvalue().encode()


def _escaped(value: object) -> str:
    """Swift takes a percent sign as it is, except in a value that looks like a reference."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return text.replace("%", "%%") if "%(" in text else text
