"""An S3 key, as the configuration gives it."""

import re
from typing import Literal, Self

from pydantic import ConfigDict, Field, SecretStr, field_validator, model_validator

from coldspin.service.settings._typed_words import WithTypedWords

EVERY_BUCKET = "*"

_BUCKET_NAME = re.compile(r"[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]")


def is_bucket_name(name: str) -> bool:
    return bool(_BUCKET_NAME.fullmatch(name)) and ".." not in name


class S3Key(WithTypedWords):
    """No message here repeats a value, since a secret may have been put in the wrong field."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    access_key: str
    secret_key: SecretStr = Field(min_length=1)
    role: Literal["read-only", "add-only", "full"]
    buckets: tuple[str, ...]
    mutable_prefixes: tuple[str, ...] = ()

    @field_validator("access_key")
    @classmethod
    def _fit_for_a_signature(cls, name: str) -> str:
        if not re.fullmatch(r"[\w.@+=-]{1,128}", name, re.ASCII):
            raise ValueError("it takes 1 to 128 letters, digits and _.@+=-")
        return name

    @field_validator("buckets")
    @classmethod
    def _as_bucket_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not names or not all(name == EVERY_BUCKET or is_bucket_name(name) for name in names):
            raise ValueError(f'it takes whole names of buckets, or "{EVERY_BUCKET}" for all')
        return names

    @model_validator(mode="after")
    def _check_prefixes(self) -> Self:
        if self.mutable_prefixes and self.role != "add-only":
            raise ValueError("mutable_prefixes belongs to the add-only role")
        if "" in self.mutable_prefixes:
            raise ValueError("an empty entry of mutable_prefixes would let it delete everything")
        return self

    def sees(self, bucket: str) -> bool:
        return bucket in self.buckets or EVERY_BUCKET in self.buckets

    def may_alter(self, key: str) -> bool:
        """Within a bucket that it sees. The empty key stands for the bucket itself."""
        return self.role == "full" or key.startswith(self.mutable_prefixes)
