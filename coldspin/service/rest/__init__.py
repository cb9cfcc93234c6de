"""The REST port."""

from coldspin.service.rest._app import make_app

__all__ = ["make_app"]
