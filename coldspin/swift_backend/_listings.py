"""A filter of the object server: each copy of an object reports to two replicas of its listing.

Swift pairs them one to one. So with a machine down, a replica on another machine can miss a write
until the next pass of replication, and a backup that has just ended could not be restored.
"""

from collections.abc import Callable, Mapping
from typing import Any

from swift.common.ring import Ring

_HOSTS, _DEVICES = "HTTP_X_CONTAINER_HOST", "HTTP_X_CONTAINER_DEVICE"


class SecondListing:
    def __init__(self, app: Any, conf: Mapping[str, str]) -> None:
        self._app = app
        self._ring = Ring(conf["swift_dir"], ring_name="container")

    def __call__(self, environment: dict[str, Any], start_response: Any) -> Any:
        if partition := environment.get("HTTP_X_CONTAINER_PARTITION"):
            replicas, told = self._ring.get_part_nodes(int(partition)), environment[_DEVICES]
            for replica, following in zip(replicas, replicas[1:] + replicas[:1], strict=True):
                if replica["device"] == told != following["device"]:
                    environment[_HOSTS] += f",{following['ip']}:{following['port']}"
                    environment[_DEVICES] += f",{following['device']}"
        return self._app(environment, start_response)


def filter_factory(global_conf: Mapping[str, str], **_: str) -> Callable[[Any], SecondListing]:
    return lambda app: SecondListing(app, global_conf)
