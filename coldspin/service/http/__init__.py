"""HTTP itself, as both ports speak it."""

from coldspin.service.http._conditions import lists_tag, parse_range
from coldspin.service.http._errors import HttpError
from coldspin.service.http._loss import loss_headers
from coldspin.service.http._protocol import limited_protocol
from coldspin.service.http._request_meter import RequestMeter, count_as
from coldspin.service.http._streaming import (
    DownloadResponse,
    body_chunks,
    declared_length,
    whole_body,
)

__all__ = [
    "DownloadResponse",
    "HttpError",
    "RequestMeter",
    "body_chunks",
    "count_as",
    "declared_length",
    "limited_protocol",
    "lists_tag",
    "loss_headers",
    "parse_range",
    "whole_body",
]
