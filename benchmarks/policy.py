"""What the power controller costs: a policy step, a failure, and routing a read.

python -m benchmarks.policy
"""

import gc
import logging
import random
import statistics
import time
from collections import defaultdict
from collections.abc import Callable

from coldspin.codecs import get_code
from coldspin.disk_sim.model._profiles import get_drive
from coldspin.disk_sim.runtime._clock import VirtualClock
from coldspin.policy._controller import PowerController
from coldspin.policy._settings import PolicySettings
from coldspin.policy._shapes import Shape
from coldspin.store import landing_shape

ROUNDS = 40
LANDING_SHAPES = 300
CALLS = 2000


def seconds_for(action: Callable[[], object], calls: int = 1) -> float:
    gc.collect()  # or a collection of the set-up's garbage lands in the measurement
    started = time.thread_time()
    for _ in range(calls):
        action()
    return (time.thread_time() - started) / calls


def one_round(name: str, reserve: int, chance: random.Random) -> dict[str, float]:
    """Fresh heat and landing shapes each round, so that no cache holds the answer."""
    code, clock = get_code(name), VirtualClock()
    power = PowerController(code, clock, PolicySettings(reserve=reserve), get_drive("es2"))
    home = Shape(code, tuple(range(code.n)))
    parities = (code.minimum_distance or 1) - 1
    samples = (tuple(chance.sample(range(code.n), parities + 3)) for _ in range(LANDING_SHAPES))
    power.set_shapes(home, [landing_shape(disks[:3], disks[3:]) for disks in samples])

    def read(disk: int) -> None:
        if route := power.route_read(home, disk, 4096):
            route.hold.release()

    for _ in range(code.n):
        read(chance.randrange(code.n))
    clock.advance(70)
    times = {"a step that chooses the sleepers": seconds_for(power.step)}
    clock.advance(70)
    times["a step that changes nothing"] = seconds_for(power.step)
    times["a step that is not due"] = seconds_for(power.step, CALLS)
    times["the margins"] = seconds_for(power.margins)
    spinning = sorted(power.spinning())
    times["a direct read, routed and released"] = seconds_for(lambda: read(spinning[0]), CALLS)
    times["a failure"] = seconds_for(lambda: power.fail(chance.choice(spinning), "a benchmark"))
    return times


def main() -> None:
    logging.disable()
    print(f"CPU microseconds, with {LANDING_SHAPES} landing shapes: median and worst of {ROUNDS}")
    for name, reserve in (("ldpc-36-27", 0), ("ldpc-76-57", 0), ("ldpc-76-57", 2)):
        chance, samples = random.Random(1), defaultdict(list)
        for _ in range(ROUNDS):
            for what, seconds in one_round(name, reserve, chance).items():
                samples[what].append(seconds * 1e6)
        print(f"\n{name}, reserve {reserve}")
        for what, values in samples.items():
            print(f"  {what:36}{statistics.median(values):9.1f}{max(values):9.1f}")


if __name__ == "__main__":
    main()
