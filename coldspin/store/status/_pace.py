"""How fast long work has gone of late."""

from collections import deque

_WINDOW_SECONDS = 120
_SAMPLE_SECONDS = 0.5


class Pace:
    def __init__(self) -> None:
        self.per_second: float | None = None
        self._samples: deque[tuple[float, int]] = deque()

    def sample(self, now: float, done: int | None) -> None:
        """Call it often, with None while there is no work."""
        samples = self._samples
        # Less is done only if other work has begun.
        if done is None or (samples and done < samples[0][1]):
            samples.clear()
            self.per_second = None
        if done is None or (samples and now < samples[-1][0] + _SAMPLE_SECONDS):
            return
        samples.append((now, done))
        while samples[0][0] < now - _WINDOW_SECONDS:
            samples.popleft()
        since, done_then = samples[0]
        self.per_second = (done - done_then) / (now - since) if now > since else None
