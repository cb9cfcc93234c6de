"""Builds the C extensions. Each is optional: without a compiler, slower Python paths run."""

from pathlib import Path

from setuptools import Extension, setup


def extension(module: str, folder: str) -> Extension:
    return Extension(
        module,
        sources=sorted(map(str, Path(folder).glob("*.c"))),
        depends=sorted(map(str, Path(folder).glob("*.h"))),
        extra_compile_args=["-O3"],
        optional=True,
    )


setup(
    ext_modules=[
        extension("coldspin.codecs._kernel", "coldspin/codecs/csrc"),
        extension("coldspin.store.format._native", "coldspin/store/format/csrc"),
        extension("coldspin.analysis._native", "coldspin/analysis/csrc"),
    ]
)
