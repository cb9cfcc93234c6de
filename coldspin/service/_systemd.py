"""Telling systemd how far the daemon is, if it has asked to be told."""

import logging
import os
import socket

log = logging.getLogger("coldspin")


def notify(message: str) -> None:
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sender:
            # An @ stands for the NUL that begins an abstract address.
            sender.sendto(message.encode(), f"\0{address[1:]}" if address[0] == "@" else address)
    except OSError as error:
        log.warning("systemd cannot be told %s: %s", message, error)
