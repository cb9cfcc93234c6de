"""Reading a request's JSON body within a limit."""

from typing import Any, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError

from coldspin.service._context import context_of
from coldspin.service.http import HttpError, whole_body
from coldspin.service.rest._problems import describe_invalid

Document = TypeVar("Document", bound=BaseModel)

# A batch of the longest keys, with every character escaped.
_MAX_DOCUMENT_BYTES = 8 << 20


def json_body(model: type[BaseModel]) -> dict[str, Any]:
    content = {"application/json": {"schema": model.model_json_schema()}}
    return {"requestBody": {"required": True, "content": content}}


async def document_in(
    request: Request,
    model: type[Document],
    max_bytes: int = _MAX_DOCUMENT_BYTES,
    if_empty: bytes = b"",
) -> Document:
    body = await whole_body(request, max_bytes, context_of(request).settings.client_timeout)
    try:
        return model.model_validate_json(body or if_empty)
    except ValidationError as error:
        raise HttpError(422, describe_invalid(error.errors())) from None
