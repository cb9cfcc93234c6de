"""The reference: a plain dictionary, in every state that the overlapping calls permit.

A call takes effect at one moment between its start and its end. Each possibility is a state and
the results of the running calls that have taken effect in it.
"""

from tests.simulation.scheduler import require


class Call:
    """`effect(state)` gives the edits, with None to delete, and the result. No keys means all."""

    def __init__(self, keys, effect):
        self.keys = set(keys)
        self.effect = effect


class Dictionary:
    def __init__(self, state=()):
        self._possibilities = {(frozenset(state), frozenset())}
        self._running = []

    def states(self):
        return [dict(state) for state, _ in self._possibilities]

    def begin(self, keys, effect):
        self._running.append(Call(keys, effect))
        return self._running[-1]

    def end(self, call, result):
        self._possibilities = {
            (state, done - {(call, result)})
            for state, done in self._orders(self._entangled_with(call), last=call)
            if (call, result) in done
        }
        self._running.remove(call)
        require(self._possibilities, f"some order of the calls explains one on {sorted(call.keys)}")

    def refuse(self, call):
        self._possibilities = {
            (state, done) for state, done in self._possibilities if call not in dict(done)
        }
        self._running.remove(call)
        require(self._possibilities, f"a refused change of {sorted(call.keys)} has no effect")

    def interrupt(self):
        """Each running call has happened whole, or never will."""
        orders = self._orders(self._running, last=None)
        self._possibilities = {(state, frozenset()) for state, _ in orders}
        self._running = []

    def allow(self, states):
        self._possibilities |= {(frozenset(state.items()), frozenset()) for state in states}

    def _entangled_with(self, call):
        """Calls on other keys can as well take effect later."""
        calls, keys = [call], set(call.keys)
        for _ in self._running:
            for other in self._running:
                if other not in calls and not (keys and other.keys and keys.isdisjoint(other.keys)):
                    calls.append(other)
                    keys = keys | other.keys if keys and other.keys else set()
        return calls

    def _orders(self, calls, last):
        reached, fresh = set(self._possibilities), list(self._possibilities)
        while fresh:
            state, done = fresh.pop()
            taken, before = dict(done), dict(state)
            for call in calls if last not in taken else ():
                if call not in taken:
                    edits, result = call.effect(before)
                    after = state
                    if edits:
                        after = frozenset(x for x in (before | edits).items() if x[1] is not None)
                    if (possibility := (after, done | {(call, result)})) not in reached:
                        reached.add(possibility)
                        fresh.append(possibility)
        return reached
