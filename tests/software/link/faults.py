"""A transport that damages what passes through it."""

import random
from collections import deque


class FaultyTransport:
    """Flips, drops, repeats and delays bytes, each way with its own chance per byte.

    The bytes between two faults are bounded, so that a test can count on meeting some.
    """

    def __init__(self, inner, *, seed, to_device=0.0, to_host=0.0):
        self.inner = inner
        self.to_device, self.to_host = to_device, to_host
        self.faults = 0
        self._rng = random.Random(seed)
        self._outbound, self._inbound = deque(), deque()
        self._until_fault = self._rng.uniform(0, 2)  # in mean distances between faults
        self.now = inner.now

    def write(self, data):
        self._damage(data, self.to_device, self._outbound)
        self.inner.write(self._due(self._outbound))

    def read(self):
        self.inner.write(self._due(self._outbound))
        self._damage(self.inner.read(), self.to_host, self._inbound)
        return self._due(self._inbound)

    def _damage(self, data, chance, queue):
        rng, delay = self._rng, 0.0
        self._until_fault -= chance * len(data)
        if self._until_fault < 0:
            self._until_fault = rng.uniform(0, 2)
            self.faults += 1
            at = rng.randrange(len(data))
            match rng.choice(["flip", "drop", "repeat", "replay", "delay"]):
                case "flip":
                    data = data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :]
                case "drop":
                    data = data[:at] + data[at + rng.randint(1, 300) :]
                case "repeat":
                    data = data[: at + 1] + data[at:]
                case "replay":
                    data += data
                case "delay":
                    delay = rng.uniform(0.01, 0.2)
        queue.append((self.now() + delay, data))

    def _due(self, queue):
        due = b""
        while queue and queue[0][0] <= self.now():
            due += queue.popleft()[1]
        return due
