import pytest

from coldspin.codecs import kernel_name
from coldspin.codecs._backend import available_kernels


@pytest.fixture
def use_kernel(monkeypatch):
    def use(name):
        monkeypatch.setenv("COLDSPIN_KERNEL", name)
        kernel_name.cache_clear()

    yield use
    kernel_name.cache_clear()


@pytest.fixture(params=dict.fromkeys([available_kernels()[0], "numpy"]))
def kernel_or_fallback(request, use_kernel):
    use_kernel(request.param)
