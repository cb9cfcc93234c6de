"""A filter of the object server: an object expires only if no later change is known of.

The expirer's tombstone has the date of the expiry. So one from a machine that missed an overwrite,
or a change of that date, would replace the newer object on all the others. Touches no disk.
"""

from collections.abc import Callable, Mapping
from itertools import islice
from typing import Any

from swift.common.direct_client import ClientException, direct_head_object
from swift.common.exceptions import Timeout
from swift.common.request_helpers import get_name_and_placement
from swift.common.swob import HTTPServiceUnavailable, Request
from swift.common.utils import Timestamp, hash_path, quorum_size

from coldspin.swift_backend import _blocks
from coldspin.swift_backend._blocks import Block
from coldspin.swift_backend._shelf import Shelf, ShelfError


class ExpiryCheck:
    def __init__(self, app: Any, conf: Mapping[str, str]) -> None:
        self._app = app
        self._machine = conf["machine"]
        self._swift_dir = conf["swift_dir"]
        self._shelf = Shelf(conf)

    def __call__(self, environment: dict[str, Any], start_response: Any) -> Any:
        is_expiry = (
            environment["REQUEST_METHOD"] == "DELETE" and "HTTP_X_IF_DELETE_AT" in environment
        )
        if is_expiry and self._may_be_outdated(Request(environment)):
            # The expirer tries again in its next pass.
            return HTTPServiceUnavailable()(environment, start_response)
        return self._app(environment, start_response)

    def _may_be_outdated(self, request: Any) -> bool:
        _, partition, *names, policy = get_name_and_placement(request, 5, 5, True)
        # So that expired objects count too.
        asked = {
            "X-Backend-Storage-Policy-Index": str(int(policy)),
            "X-Backend-Replication": "true",
        }
        head = Request.blank(request.path, {"REQUEST_METHOD": "HEAD"}, asked)
        own = head.get_response(self._app)
        if not own.is_success:
            return bool(own.status_int != 404)
        known = Timestamp(own.headers["X-Backend-Timestamp"])
        try:
            if any(change > known for change in self._changes_on_shelf(policy, names)):
                return True
        except ShelfError:
            return True
        policy.load_ring(self._swift_dir)
        ring = policy.object_ring
        homes = ring.get_part_nodes(int(partition))
        # Under erasure coding, a change of metadata may need fewer machines than a write.
        quorum = min(policy.quorum, quorum_size(len(homes)))
        # The proxy writes to as many stand-ins, for homes that are down or full.
        homes += islice(ring.get_more_nodes(int(partition)), len(homes))
        others = [home for home in homes if home["device"] != self._machine]
        changes = [_last_change(home, partition, names, asked) for home in others]
        told = [change for change in changes if change is not None]
        # Enough silent machines could have acknowledged a write among themselves.
        return len(changes) - len(told) >= quorum or any(change > known for change in told)

    def _changes_on_shelf(self, policy: Any, names: list[str]) -> list[Any]:
        """The stubs may have come from a backup, and not have been surveyed yet."""
        entries = self._shelf.blocks(_blocks.key_prefix(int(policy), hash_path(*names)))
        return [
            Timestamp((block.posted or block.headers)["X-Timestamp"])
            for block in map(Block.of, entries)
            if block and block.is_durable and _blocks.DAMAGED not in block.metadata
        ]


def _last_change(
    home: dict[str, Any], partition: str, names: list[str], asked: dict[str, str]
) -> Any:
    """Zero if that machine lacks the object, and None if it does not say."""
    try:
        answer = direct_head_object(home, partition, *names, headers=asked)
    except ClientException as error:
        return Timestamp(0) if error.http_status == 404 else None
    except (Exception, Timeout):
        return None
    return Timestamp(answer["X-Backend-Timestamp"])


def filter_factory(global_conf: Mapping[str, str], **_: str) -> Callable[[Any], ExpiryCheck]:
    return lambda app: ExpiryCheck(app, global_conf)
