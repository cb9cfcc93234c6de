"""Every vector path gives the bytes that numpy and galois give, and stays within its buffers."""

import os
import random
import shutil
import struct
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import coldspin.codecs
from coldspin.codecs import Code, KernelUnavailableError, get_code, kernel_name
from coldspin.codecs._backend import available_kernels, multipliers, program_words, run_with_numpy
from coldspin.codecs._field import get_field
from coldspin.codecs._program import Program, Step
from tests.codecs.reference import fresh, galois_parity, random_code, random_data

HERE = Path(__file__).parent
SOURCES = Path(coldspin.codecs.__file__).with_name("csrc")
HARNESS = [HERE / "harness.c", SOURCES / "engine.c", SOURCES / "kernels.c", f"-I{SOURCES}"]
STRICT = ["-Wall", "-Wextra", "-Werror"]
SANITIZED = ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
# Long enough to be run with prefetches.
HARNESS_ROW_BYTES = 33_000


def require(available, what):
    if not available:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")


def tool(name):
    require(shutil.which(name), name)
    return name


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, check=False, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")
    return done.stdout.decode()


def sanitizer_library():
    library = run(tool("gcc"), "-print-file-name=libasan.so").strip()
    require(os.path.isabs(library), "gcc's sanitizer libraries")
    return library


def random_program(chooser):
    """Shapes that planning seldom makes: empty sums, unused values, many units, reused targets."""
    sources, steps = tuple(range(6)), []
    for result in range(6, 18):
        operands = chooser.sample(range(result), chooser.randint(0, 6))
        coefficients = [chooser.choice([1, chooser.randint(2, 255)]) for _ in operands]
        steps.append(Step(result, tuple(operands), bytes(coefficients)))
    return Program(sources, tuple(sorted(chooser.sample(range(6, 18), 5))), tuple(steps), 0)


@pytest.fixture(scope="module")
def cases():
    """The harness's input, one case an item."""
    ldpc, chooser, rng = get_code("ldpc-36-27"), random.Random(0), np.random.default_rng(0)
    plans = [
        ldpc.plan(range(27, 36)),
        ldpc.plan([7]),
        ldpc.plan([1, 8, 12, 19, 25]),
        get_code("rs-14-10").plan([0, 3, 4, 11]),
        Code([[*range(1, 256), 1]]).plan([255]),
        random_code(10, 5, 3, 0.6, seed=0).plan(range(5, 10)),
    ]
    programs = [(plan._field, plan._program) for plan in plans]
    programs += [(get_field(), random_program(chooser)) for _ in range(6)]
    encoded = []
    for field, program in programs:
        count = len(program.sources)
        shape = (count + len(program.targets), HARNESS_ROW_BYTES)
        rows = rng.integers(field.size, size=shape, dtype=np.uint8)
        run_with_numpy(field, program, dict(zip(program.sources, rows, strict=False)), rows[count:])
        words = program_words(program)
        header = struct.pack("II", len(words), HARNESS_ROW_BYTES)
        encoded.append(header + multipliers(field) + words.tobytes() + rows.tobytes())
    return encoded


def test_the_extension_is_built():
    tool("gcc")
    assert available_kernels() != ["numpy"]


@pytest.mark.parametrize("kernel", available_kernels())
def test_kernel_matches_galois(kernel, use_kernel):
    use_kernel(kernel)
    assert kernel_name() == kernel
    for code in map(fresh, [get_code("ldpc-36-27"), get_code("rs-36-27")]):
        data = random_data(code, 9001)
        assert np.array_equal(code.encode(data), galois_parity(code, data))


@pytest.mark.long
def test_native_kernels_under_sanitizers(cases, tmp_path):
    sanitizer_library()
    harness = tmp_path / "harness"
    run("gcc", *STRICT, *SANITIZED, *HARNESS, "-o", harness)
    *kernels, count = run(harness, input=b"".join(cases)).split()
    assert ([*kernels, "numpy"], int(count)) == (available_kernels(), len(cases))
    damaged = cases[1][:-HARNESS_ROW_BYTES] + bytes(HARNESS_ROW_BYTES)
    assert b"wrong bytes" in subprocess.run(harness, input=damaged, capture_output=True).stderr


def test_neon_under_emulation(cases, tmp_path):
    compiler, emulator = tool("aarch64-linux-gnu-gcc"), tool("qemu-aarch64")
    trapping = ["-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]
    run(compiler, *STRICT, *trapping, "-O3", "-static", *HARNESS, "-o", tmp_path / "harness")
    output = run(emulator, tmp_path / "harness", input=b"".join(cases))
    assert output.split() == ["neon", str(len(cases))]


@pytest.mark.long
def test_the_binding_under_sanitizers(tmp_path):
    environment = os.environ | {
        "LD_PRELOAD": sanitizer_library(),
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONMALLOC": "malloc",
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    package = shutil.copytree(
        SOURCES.parent, tmp_path / "coldspin/codecs", ignore=shutil.ignore_patterns("*.so")
    )
    for name in ("__init__.py", "_errors.py"):
        shutil.copy(SOURCES.parent.with_name(name), package.parent)
    tests = shutil.copytree(HERE, tmp_path / "tests/codecs")
    include = f"-I{sysconfig.get_path('include')}"
    inputs = sorted(SOURCES.glob("*.c"))
    run(
        "gcc",
        *STRICT,
        *SANITIZED,
        include,
        "-shared",
        "-fPIC",
        *inputs,
        "-o",
        package / "_kernel.so",
    )
    arguments = ["-q", "-k", "not numpy", str(tests / "test_buffers.py")]
    script = (
        "import pytest, coldspin.codecs._kernel as kernel; print(kernel.__file__);"
        f"raise SystemExit(pytest.main({arguments}))"
    )
    assert str(package) in run(sys.executable, "-c", script, cwd=tmp_path, env=environment)


def test_an_unavailable_kernel_is_refused(use_kernel):
    use_kernel("abacus")
    with pytest.raises(KernelUnavailableError, match=r"'abacus', but the kernels here are .*numpy"):
        kernel_name()


def test_numpy_takes_over_without_the_extension_and_galois_is_never_loaded():
    script = """
import sys
sys.modules["coldspin.codecs._kernel"] = None
import numpy as np
from coldspin.codecs import get_code, kernel_name
code = get_code("ldpc-36-27")
data = np.arange(27, dtype=np.uint8)[:, None]
word = np.vstack([data, code.encode(data)])
print(kernel_name(), code.decode(dict(enumerate(word[5:], 5)))[4], "galois" in sys.modules)
"""
    output = run(sys.executable, "-c", script, env=os.environ | {"COLDSPIN_KERNEL": ""})
    assert output.split() == ["numpy", "[4]", "False"]
