"""Reading a setting that is one of a few words, however it was typed."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationInfo, field_validator

from coldspin import ColdspinError


class WithTypedWords(BaseModel):
    """Covers every field whose type is a `Literal`."""

    @field_validator("*", mode="before")
    @classmethod
    def _as_its_word(cls, value: object, info: ValidationInfo) -> object:
        words = _words_of(cls.model_fields[str(info.field_name)].annotation)
        matches = (word for word in words if _plain(word) == _plain(str(value)))
        return next(matches, value)


def known_spelling(typed: str, look_up: Callable[[str], object]) -> str:
    """For a name in a catalog. One that is unknown stays as it was typed, for the error."""
    for name in (typed, _plain(typed)):
        with suppress(ColdspinError):
            look_up(name)
            return name
    return typed


def _plain(word: str) -> str:
    return re.sub(r"[\s_-]+", "-", word.strip().lower())


def _words_of(annotation: Any) -> list[str]:
    kinds = (annotation, *get_args(annotation))
    return [word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind)]
