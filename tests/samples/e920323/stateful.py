"""The policies of the runs in this folder. The first three keep state outside `memory`."""

from collections import deque

SPARE = 0
HIGH = 0
SEEN = False


def cooldown(n, s, alpha, wait=60):
    global SPARE
    SPARE = SPARE + 1 if n < s else 0
    return n if wait <= SPARE else max(n, s)


def high_water(n, s, alpha):
    global HIGH
    HIGH = max(HIGH, n)
    return n if HIGH >= 6 else 1


def latch(n, s, alpha):
    global SEEN
    SEEN = SEEN or n >= 3
    return n if SEEN else n // 2


def headroom(n, s, alpha, arrived, ready, memory=(0,)):
    memory[0], before = arrived, memory[0]
    return max(min(n, 3), before, s if ready < s else 0)


class Window:
    def __init__(self, width=2):
        self.seen = deque(maxlen=width)

    def __call__(self, n, s, alpha):
        self.seen.append(n)
        return max(self.seen)
