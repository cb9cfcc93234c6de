"""The codec beside ISA-L, pyeclib, zfec and memory: `python -m benchmarks.codec`.

Contenders take short turns on the same buffers, and a ratio is the median over the rounds. Each
one's bytes are checked first. Ours go through the public calls, plan look-up included; ISA-L's
tables and pointers are made beforehand. A rate counts the bytes of all data shards.
"""

import argparse
import os
import random
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import zfec
from pyeclib.ec_iface import ECDriver

from benchmarks._isal import Isal
from benchmarks._table import print_table
from coldspin.codecs import Code, get_code, kernel_name
from coldspin.codecs._backend import available_kernels
from coldspin.codecs._field import Symbols, get_field

N, K = 36, 27
LDPC, RS = get_code("ldpc-36-27"), get_code("rs-36-27")
SHARD_BYTES = {"4 KiB": 4 << 10, "64 KiB": 64 << 10, "1 MiB": 1 << 20}
# glibc puts a large numpy array 16 bytes past a cache line. ISA-L is faster on aligned shards.
ALIGNED, AS_NUMPY_ALLOCATES = 0, 16
TURN_SECONDS = 0.004
PATTERNS = 8
SAMPLE_BYTES = 1024

Call = Callable[[], object]


class Contender(NamedTuple):
    """Round i times `calls[i % len(calls)]`, which works through `data_bytes`."""

    calls: Sequence[Call]
    data_bytes: int


class Stripe:
    """Random data with room for parity, and the checked contenders that work on it."""

    def __init__(self, shard_bytes: int, offset: int, like_kernel: str | None) -> None:
        self._offset, self._like_kernel = offset, like_kernel
        self._word, self._out = self._matrix(N, shard_bytes), self._matrix(N - K, shard_bytes)
        self._data = self._word[:K]
        self._data[:] = np.random.default_rng(0).integers(256, size=(K, shard_bytes), dtype="u1")
        # Checking both ends of every shard against plain table look-ups keeps the run short.
        self._sample = np.r_[:SAMPLE_BYTES, -SAMPLE_BYTES:0]

    def encode(self, code: Code) -> Contender:
        out = self._out[: code.n - code.k]
        call = partial(code.encode, self._data, out)
        call()
        word = np.vstack([self._data[:, self._sample], out[:, self._sample]])
        _require(not _product(code.H, word).any(), f"{code.name} encode")
        return Contender([call], self._data.nbytes)

    def isal_encode(self, n: int = N, k: int = K) -> Contender:
        isal, data, out = Isal(n, k, self._like_kernel), self._data[:k], self._out[: n - k]
        call = isal.encoder(data, out)
        call()
        expected = _product(isal.generator[k:], data[:, self._sample])
        _require(np.array_equal(out[:, self._sample], expected), "ISA-L encode")
        return Contender([call], data.nbytes)

    def decode(self, code: Code, losses: int, allocating: bool = False) -> Contender:
        code.encode(self._data, self._word[K:])
        out = self._out[:losses]

        def prepare(lost: list[int]) -> Call:
            shards = {at: shard for at, shard in enumerate(self._word) if at not in lost}
            if allocating:
                out[:] = list(code.decode(shards).values())
                return partial(code.decode, shards)
            return lambda: code.plan(lost).run(shards, out)

        return self._recovery(prepare, out, f"{code.name} decode")

    def isal_decode(self, losses: int) -> Contender:
        """The parity in the stripe becomes ISA-L's. The other side's work does not depend on it."""
        isal, out = Isal(N, K, self._like_kernel), self._out[:losses]
        isal.encoder(self._data, self._word[K:])()
        return self._recovery(lambda lost: isal.decoder(self._word, lost, out), out, "ISA-L decode")

    def xor_only(self, outputs: int) -> Contender:
        """Reads every data shard once and writes `outputs` shards: all that memory allows."""
        groups = np.arange(K) * outputs // K == np.arange(outputs)[:, None]
        return self.encode(Code(np.hstack([groups, np.eye(outputs, dtype=bool)])))

    def memcpy(self) -> Contender:
        return Contender([partial(np.copyto, self._data.copy(), self._data)], self._data.nbytes)

    def pyeclib_encode(self) -> Contender:
        driver, payload = ECDriver(k=K, m=N - K, ec_type="isa_l_rs_cauchy"), self._data.tobytes()
        _require(driver.decode(driver.encode(payload)[N - K :]) == payload, "pyeclib")
        return Contender([partial(driver.encode, payload)], len(payload))

    def zfec_encode(self) -> Contender:
        blocks = tuple(shard.tobytes() for shard in self._data)
        call = partial(zfec.Encoder(K, N).encode, blocks)
        decoded = zfec.Decoder(K, N).decode(call()[N - K :], list(range(N - K, N)))
        _require(tuple(decoded) == blocks, "zfec")
        return Contender([call], self._data.nbytes)

    def _recovery(self, prepare: Callable[[list[int]], Call], out: Symbols, who: str) -> Contender:
        chooser, calls = random.Random(0), []
        for _ in range(PATTERNS):
            lost = sorted(chooser.sample(range(K), len(out)))
            calls.append(prepare(lost))
            calls[-1]()
            _require(np.array_equal(out, self._data[lost]), who)
        return Contender(calls, self._data.nbytes)

    def _matrix(self, rows: int, length: int) -> Symbols:
        memory = np.zeros(rows * length + 8192, dtype=np.uint8)
        start = -memory.ctypes.data % 4096 + self._offset
        return memory[start : start + rows * length].reshape(rows, length)


class Row(NamedTuple):
    title: str
    contenders: Callable[[Stripe], tuple[Contender, Contender]]


AGAINST_ISAL = [
    Row("`ldpc-36-27` encode", lambda s: (s.encode(LDPC), s.isal_encode())),
    Row("`ldpc-36-27` repair of 1", lambda s: (s.decode(LDPC, 1), s.isal_decode(1))),
    Row(
        "Repair of 1 by `decode()`, which allocates",
        lambda s: (s.decode(LDPC, 1, allocating=True), s.isal_decode(1)),
    ),
    Row("`ldpc-36-27` decode of 5", lambda s: (s.decode(LDPC, 5), s.isal_decode(5))),
    Row("`rs-36-27` encode", lambda s: (s.encode(RS), s.isal_encode())),
    Row("`rs-36-27` decode of 5", lambda s: (s.decode(RS, 5), s.isal_decode(5))),
]
LIMITS = [
    Row("Limit of encode: XOR 27 into 9", lambda s: (s.xor_only(9), s.isal_encode())),
    Row("Limit of decode: XOR 27 into 5", lambda s: (s.xor_only(5), s.isal_decode(5))),
]
AGAINST_OTHERS = [
    Row("ISA-L 15+5", lambda s: (s.encode(LDPC), s.isal_encode(20, 15))),
    Row("pyeclib 27+9", lambda s: (s.encode(LDPC), s.pyeclib_encode())),
    Row("zfec 27+9", lambda s: (s.encode(LDPC), s.zfec_encode())),
    Row("memcpy of the data", lambda s: (s.encode(LDPC), s.memcpy())),
]


def _product(matrix: Symbols, shards: Symbols) -> Symbols:
    return np.bitwise_xor.reduce(get_field().mul[matrix[:, :, None], shards], axis=1)


def _require(correct: bool, who: str) -> None:
    if not correct:
        raise SystemExit(f"error: {who} gave wrong bytes")


def _turn(contender: Contender, round_number: int) -> float:
    """Bytes a second, after one call to warm the caches."""
    call = contender.calls[round_number % len(contender.calls)]
    call()
    count, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < TURN_SECONDS or not count:
        call()
        count += 1
    return count * contender.data_bytes / elapsed


def race(ours: Contender, theirs: Contender, seconds: float) -> str:
    rounds: list[tuple[float, float]] = []
    end = time.perf_counter() + seconds
    while not rounds or time.perf_counter() < end:
        rounds.append((_turn(ours, len(rounds)), _turn(theirs, len(rounds))))
    ratio = statistics.median(a / b for a, b in rounds)
    our_rate, their_rate = (statistics.median(rates) / 1e9 for rates in zip(*rounds, strict=True))
    return f"**{ratio:.2f}x** ({our_rate:.1f} / {their_rate:.1f})"


def race_rows(rows: list[Row], stripes: list[Stripe], seconds: float) -> Iterator[list[str]]:
    for title, contenders in rows:
        yield [title, *(race(*contenders(stripe), seconds) for stripe in stripes)]


def two_threads(stripes: list[Stripe], seconds: float) -> Iterator[list[str]]:
    def repeat(contender: Contender, count: int) -> None:
        for _ in range(count):
            contender.calls[0]()

    def together(*contenders: Contender) -> Contender:
        count = max(1, (64 << 20) // contenders[0].data_bytes)
        work = partial(repeat, count=count)
        total_bytes = count * sum(contender.data_bytes for contender in contenders)
        return Contender([lambda: list(pool.map(work, contenders))], total_bytes)

    cells = ["ISA-L 27+9, two threads each"]
    with ThreadPoolExecutor(2) as pool:
        for first, second in zip(stripes, make_stripes(ALIGNED), strict=True):
            ours = together(first.encode(LDPC), second.encode(LDPC))
            cells.append(race(ours, together(first.isal_encode(), second.isal_encode()), seconds))
    yield cells


def planning_rows(patterns: int) -> Iterator[list[str]]:
    chooser = random.Random(0)
    for name in ("ldpc-36-27", "rs-36-27", "ldpc-76-57"):
        code = Code.from_dict(get_code(name).to_dict())
        checks = code.n - code.k
        milliseconds = []
        sizes = [1 + index % checks for index in range(patterns)]
        for erased in {frozenset(chooser.sample(range(code.n), size)) for size in sizes}:
            if code.can_recover(erased):
                start = time.thread_time()
                code.plan(erased)
                milliseconds.append((time.thread_time() - start) * 1e3)
        cells = [f"{value:.2f} ms" for value in np.percentile(milliseconds, [50, 99])]
        yield [f"`{name}`, 1 to {checks} erased", *cells]


def make_stripes(offset: int, like_kernel: str | None = None) -> list[Stripe]:
    return [Stripe(size, offset, like_kernel) for size in SHARD_BYTES.values()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=0.6, help="time for each table cell")
    parser.add_argument(
        "--same-instructions",
        action="store_true",
        help="print only one table, with ISA-L held to the instructions of COLDSPIN_KERNEL",
    )
    arguments = parser.parse_args()
    seconds, sizes, kernel = arguments.seconds, list(SHARD_BYTES), kernel_name()
    if arguments.same_instructions:
        rows = race_rows(AGAINST_ISAL, make_stripes(ALIGNED, kernel), seconds)
        print_table(f"Both held to `{kernel}`, aligned shards", sizes, rows)
        return
    print(f"Kernel `{kernel}`. A cell is our speed over the peer's, then both in GB/s of data.")
    aligned = make_stripes(ALIGNED)
    rows = race_rows(AGAINST_ISAL + LIMITS, aligned, seconds)
    print_table("Against ISA-L 27+9, aligned shards", sizes, rows)
    rows = race_rows(AGAINST_ISAL, make_stripes(AS_NUMPY_ALLOCATES), seconds)
    print_table("Against ISA-L 27+9, shards 16 bytes off a cache line", sizes, rows)
    if kernel != "avx2" and "avx2" in available_kernels():
        command = [sys.executable, "-m", __spec__.name, "--same-instructions"]
        environment = os.environ | {"COLDSPIN_KERNEL": "avx2"}
        subprocess.run([*command, f"--seconds={seconds}"], env=environment, check=True)
    rows = chain(race_rows(AGAINST_OTHERS, aligned, seconds), two_threads(aligned, seconds))
    print_table("`ldpc-36-27` encode against", sizes, rows)
    print_table("CPU time to plan a new pattern", ["Median", "p99"], planning_rows(1000))


if __name__ == "__main__":
    main()
