"""The account and container databases on this machine."""

import logging
from pathlib import Path

from swift.account.backend import AccountBroker
from swift.common.exceptions import Timeout
from swift.container.backend import ContainerBroker

log = logging.getLogger("coldspin")


def renew_ids(device_path: Path) -> None:
    """Replicas note by id which rows they have exchanged, and never send those again.

    After a return to a backup such notes are wrong. A snapshot that was rolled back leaves no
    trace, so this is for every start. No row is sent twice, as each replica keeps its own notes.
    """
    for kind, broker_of in (("accounts", AccountBroker), ("containers", ContainerBroker)):
        for path in device_path.glob(f"{kind}/*/*/*/*.db"):
            try:
                with broker_of(str(path), logger=log) as broker:
                    broker.newid(broker.get_info()["id"])
            except (Exception, Timeout) as error:  # One bad database must not keep Swift down.
                log.error("%s keeps its id, and may miss rows if it is old: %s", path, error)
