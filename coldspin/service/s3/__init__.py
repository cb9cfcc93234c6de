"""An S3 endpoint over the same store."""

from coldspin.service.s3._app import make_s3_app

__all__ = ["make_s3_app"]
