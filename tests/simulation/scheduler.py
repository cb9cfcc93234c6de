"""One process whose threads take turns as a seed decides, in virtual time.

Each thread is a greenlet, and the caller's own is one of them. The turn can change at every lock
and every disk call. Time moves only when all threads wait.
"""

import math
from contextlib import suppress

from greenlet import getcurrent, greenlet


class Crash(BaseException):
    """The process ends here. Not an Exception, so that nothing in the store can handle it."""


class BrokenPromiseError(BaseException):
    """Not an Exception either, so that the store cannot take it for a setback."""


def require(condition, promise):
    if not condition:
        raise BrokenPromiseError(str(promise))


class Scheduler:
    """Serves as the store's `Threads`."""

    def __init__(self, random, now=0.0):
        self.time = now
        self.deadline = math.inf
        self.is_over = False
        # The chance that a thread gives up its turn, and that it then stays away for long.
        self.switch_share = self.stall_share = 0.0
        self._random = random
        self._main = getcurrent()
        self._threads = []
        self._ready = []
        # Waiting threads: the time, and the count of turns, at which each goes on regardless.
        self._times, self._turns = {}, {}
        self._turn, self._next_turn = 0, math.inf
        self._error = None

    def start(self, name, work):
        def run():
            try:
                work()
            except BaseException as error:
                self._error = self._error or error
                return
            # It stays here until `end`: a greenlet that returned would resume the main one.
            with suppress(Crash):
                self._choose().switch()

        if not self.is_over:
            thread = greenlet(run, self._main)
            self._threads.append(thread)
            self._ready.append(thread)

    def lock(self):
        return Lock(self)

    def bell(self):
        return Bell(self)

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.wait(seconds)

    def pause(self, seconds):
        """A sleep that may end early, since the others' work takes real time too."""
        self.wait(seconds, turns=2 ** self._random.uniform(1, 10))

    def offer_turn(self):
        self._turn += 1
        if self._random.random() < self.switch_share and not self.is_over:
            is_stalled = self._random.random() < self.stall_share
            self.wait(0, turns=2 ** self._random.uniform(3, 12) if is_stalled else 0)

    def wait(self, seconds=None, turns=None):
        """Until `wake`, or until the time or the turns have passed."""
        if self.is_over:
            raise Crash
        me = getcurrent()
        if turns == 0:
            self._ready.append(me)
        else:
            self._times[me] = math.inf if seconds is None else self.time + seconds
            if turns:
                self._turns[me] = self._turn + turns
                self._next_turn = min(self._next_turn, self._turn + turns)
        self._choose().switch()
        if self._error and me is self._main:
            error = self._error
            self.end()
            raise error

    def wake(self, thread):
        if self._times.pop(thread, None) is not None:
            self._turns.pop(thread, None)
            self._ready.append(thread)

    def together(self, works, background=(), limit_seconds=3600):
        """Run `works` to their ends, while each of `background` is called again and again."""
        left, done = len(works), self.bell()

        def run(work):
            nonlocal left
            work()
            left -= 1
            done.ring()

        def repeat(step):
            while left:
                self.offer_turn() if step() else self.pause(1)
            done.ring()

        self.deadline = self.time + limit_seconds
        for work in works:
            self.start("actor", lambda work=work: run(work))
        for step in background:
            self.start("background", lambda step=step: repeat(step))
        for _ in (*works, *background):
            done.wait()
        self.deadline = math.inf

    def end(self):
        """Stop every other thread where it is."""
        self.is_over = True
        for thread in self._threads:
            if thread:
                thread.throw(Crash)
        self._threads.clear()
        self._ready, self._times, self._turns, self._error = [], {}, {}, None

    def _choose(self):
        if self._turn >= self._next_turn:
            for thread in [each for each, turn in self._turns.items() if turn <= self._turn]:
                self.wake(thread)
            self._next_turn = min(self._turns.values(), default=math.inf)
        ready = self._ready
        if not ready:
            thread = min(self._times, key=self._times.get)
            if self._times[thread] >= self.deadline:
                self._error = BrokenPromiseError("every call ends")
                return self._main
            self.time = max(self.time, self._times[thread])
            self.wake(thread)
        at = int(self._random.random() * len(ready))
        ready[at], ready[-1] = ready[-1], ready[at]
        return ready.pop()


class Bell:
    def __init__(self, scheduler):
        self._scheduler = scheduler
        self._rings = 0
        self._waiter = None

    def ring(self):
        self._rings += 1
        if self._waiter is not None:
            self._scheduler.wake(self._waiter)

    def wait(self, seconds=None):
        if not self._rings:
            self._waiter = getcurrent()
            self._scheduler.wait(seconds)
            self._waiter = None
        if not self._rings:
            return False
        self._rings -= 1
        return True


class Lock:
    def __init__(self, scheduler):
        self._scheduler = scheduler
        self._owner = None
        self._depth = 0
        self._waiters = []

    def acquire(self, blocking=True, timeout=-1):
        scheduler = self._scheduler
        if not scheduler.is_over and self._owner is not (me := getcurrent()):
            scheduler.offer_turn()
            while self._owner is not None:
                if not blocking or timeout >= 0:
                    return False
                self._waiters.append(me)
                scheduler.wait()
            self._owner = me
        self._depth += 1
        return True

    def release(self):
        self._depth -= 1
        if not self._depth:
            self._owner = None
            while self._waiters:
                self._scheduler.wake(self._waiters.pop())

    __enter__ = acquire

    def __exit__(self, *_):
        self.release()
