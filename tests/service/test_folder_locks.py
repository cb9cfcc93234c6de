"""A folder in use is never left open to another process."""

import errno
import os
import resource

import pytest

from coldspin.service.storage._folder_locks import FolderLocks
from coldspin.store import OpenError


def test_a_lock_is_given_up_only_for_that_of_the_folder_that_took_its_place(tmp_path):
    ours, theirs = FolderLocks(), FolderLocks()
    folder, old = tmp_path / "folder", tmp_path / "old"
    folder.mkdir()
    ours.lock(folder)
    ours.lock(folder)
    folder.rename(old)
    folder.mkdir()
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (0, limits[1]))
    try:
        with pytest.raises(OSError, match=os.strerror(errno.EMFILE)):
            ours.lock(folder)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    with pytest.raises(OpenError):
        theirs.lock(old)
    ours.lock(folder)
    theirs.lock(old)
    with pytest.raises(OpenError):
        theirs.lock(folder)
    ours.release_all_but()
    theirs.release_all_but()
