import pytest

from coldspin.replay.traces import open_trace


@pytest.fixture
def opened(tmp_path):
    """Reads a trace, and gives its requests and its notes."""

    def opened(content, **options):
        path = tmp_path / "trace"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with open_trace(path, **options) as trace:
            return list(trace), "\n".join(trace.summary.notes)

    return opened


@pytest.fixture
def read(opened):
    return lambda content, **options: opened(content, **options)[0]
