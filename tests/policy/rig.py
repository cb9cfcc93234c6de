"""A controller on a virtual clock, stepped as the daemon steps it."""

from coldspin.codecs import get_code
from coldspin.disk_sim.model._profiles import get_drive
from coldspin.disk_sim.runtime._clock import VirtualClock
from coldspin.policy._controller import PowerController
from coldspin.policy._settings import PolicySettings
from coldspin.policy._shapes import Shape

HOUR = 3600
DAY = 24 * HOUR


def landing(disks, parities=5):
    return Shape(get_code(f"rs-{len(disks)}-{len(disks) - parities}"), tuple(disks))


class Rig:
    def __init__(self, policy="coded", code="ldpc-36-27", driver=None, **settings):
        self.code = get_code(code)
        self.clock = VirtualClock()
        self.all = frozenset(range(self.code.n))
        self.home = Shape(self.code, tuple(range(self.code.n)))
        self.power = PowerController(
            self.code, self.clock, PolicySettings(policy, **settings), get_drive("es2"), driver
        )

    def pack(self, width):
        n, k = self.code.n, self.code.k
        self.home = Shape(self.code, tuple(None if width <= d < k else d for d in range(n)))
        self.power.set_shapes(self.home, [], range(width))

    def run(self, seconds):
        end = self.clock.now() + seconds
        while (moment := self.power.next_step_at()) <= end:
            self.clock.sleep_until(moment)
            self.power.step()
        self.clock.sleep_until(end)
        return self

    def read(self, disk, nbytes=4096, seeks=True, **options):
        route = self.power.route_read(self.home, disk, nbytes, seeks=seeks, **options)
        with route.hold:
            self.power.wait(route.hold)
            for source in route.disks:
                self.power.record(source, nbytes, baseline=False, seeks=seeks)
        return route

    def in_state(self, *states):
        return {disk.id for disk in self.power.disks() if disk.state in states}

    def asleep(self):
        return self.in_state("standby", "spinning_down")

    def spin_ups(self):
        return [disk.spin_ups for disk in self.power.disks()]
