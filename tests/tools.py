import os
import shutil

import pytest


def require_tool(name):
    """The tool's path. Where it is absent the test is skipped, except in CI, where it fails."""
    path = shutil.which(name)
    if path is None:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up(f"{name} is not installed")
    return path
