"""Writing one of Swift's files: the block first, and only then the file that names it."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

from swift.common.swob import HTTPBadRequest, HTTPInsufficientStorage, HTTPServiceUnavailable
from swift.obj.diskfile import BaseDiskFileWriter, DiskFileWriter, ECDiskFileWriter

from coldspin.swift_backend import _blocks, _moments, _stubs
from coldspin.swift_backend._blocks import Block, Headers
from coldspin.swift_backend._marks import Marks
from coldspin.swift_backend._shelf import ShelfError, Upload


class _Writer(BaseDiskFileWriter):
    """It follows Swift's writers in the order of bases, as their `put` skips a subclass's."""

    _key = ""
    _upload: Upload | None = None
    _is_restoring = False
    _size: int | None
    _upload_size: int

    def upload(self) -> Upload:
        if self._upload is None:
            self._key = _blocks.new_key(int(self._diskfile.policy), os.path.basename(self._datadir))
            with self._answering():
                self._upload = self.manager.shelf.upload(self._key, self._size or 0)
        return self._upload

    def restore(self, block: Block) -> None:
        """What it writes from now on is on the shelf already."""
        self._key, self._is_restoring = block.key, True
        self._upload_size = block.size if self._extension == ".data" else 0

    def open(self) -> Self:
        # With a size, Swift would reserve that much of the system disk.
        self._size = None
        super().open()
        return self

    def write(self, chunk: bytes) -> None:
        self._chunks_etag.update(chunk)
        self._upload_size += len(chunk)
        with self._answering():
            self.upload().send(chunk)

    def close(self) -> None:
        if self._upload:
            self._upload.close()
        super().close()

    def _put(self, metadata: Headers, cleanup: bool = True, **options: Any) -> None:
        metadata["name"] = self._name
        headers = dict(metadata)
        with ExitStack() as stack, self._answering():
            if self._extension == ".data":
                if not self._is_restoring:
                    upload = self.upload()
                    stack.enter_context(Marks(self._diskfile._device_path).writing(self._key))
                    upload.finish(self._description(headers, options.get("frag_index")))
                headers[_stubs.BLOCK] = self._key
            elif self._extension == ".meta":
                self._note(self._diskfile.block, {_blocks.POSTED: _blocks.packed(headers)})
            super()._put(_stubs.fill(self._fd, self._upload_size, headers), cleanup, **options)

    def _description(self, headers: Headers, fragment: int | None) -> dict[str, str]:
        """Swift does not repeat a change of metadata that was here before these bytes."""
        description = _blocks.described(headers, fragment)
        if posted := _stubs.posted_in(self._datadir, headers["X-Timestamp"]):
            description[_blocks.POSTED] = _blocks.packed(posted)
        return description

    def _note(self, key: str | None, changes: dict[str, str]) -> None:
        if key and not self._is_restoring:
            with self._answering():
                self.manager.shelf.change_metadata(key, changes)

    @contextmanager
    def _answering(self) -> Iterator[None]:
        try:
            yield
        except ShelfError as error:
            self.logger.error("cannot write %s: %s", self._name, error)
            if error.status == 507:
                _moments.note(self._diskfile._device_path, "write-refused")
                raise HTTPInsufficientStorage() from error
            refusal = HTTPBadRequest if error.status == 400 else HTTPServiceUnavailable
            raise refusal(body=str(error), content_type="text/plain") from error


class CopyWriter(DiskFileWriter, _Writer):
    pass


class FragmentWriter(ECDiskFileWriter, _Writer):
    def commit(self, timestamp: Any) -> None:
        """The shelf must know too: a restored fragment that passed for durable could displace an
        acknowledged version, and one that did not would be reclaimed."""
        key = self._key or self._diskfile.block_of_pending_fragment(timestamp)
        self._note(key, {_blocks.DURABLE: "yes"})
        super().commit(timestamp)
