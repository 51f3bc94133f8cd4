"""Policies and limits beyond those of the test vectors."""

from fractions import Fraction

from adversary import Model


def hysteresis(n, s, alpha):
    return s + 1 if n > 3 * s else s - 1 if n < s else s


def smoothed(n, s, alpha, memory=(0,)):
    memory[0] = (2 * memory[0] + 4 * n) // 3
    return max(1, memory[0] / 8)


def interpreted(n, s, alpha):
    return max(Fraction(3 * s, 4), Fraction(n, 3))


def cautious(n, s, alpha, memory=(0,)):
    memory[0] = min(memory[0] + 1, 3) if n > 2 * s else 0
    return s + 2 if memory[0] == 3 else max(s, 1)


def summed(n, s, alpha, memory=(0,)):
    memory[0] += n
    if memory[0] > 24:
        memory[0] = 0
        return s + 1
    return s


def unserved(n, s, alpha, memory=(0,)):
    memory[0] += max(n - s, 0)
    if memory[0] > 24:
        memory[0] = 0
        return s + 1
    return max(s, 1)


def carried(n, s, alpha, memory=(0,)):
    added, memory[0] = divmod(memory[0] + n, 24)
    return s + added


# Ways to add a server whenever the summed waiting passes 24.
WAITING = [summed, unserved, carried]

UNSEEN = [
    (hysteresis, Model(16), {"slots": 40, "peak": 8}),
    (hysteresis, Model(6, "quadratic"), {"slots": 36, "peak": 10}),
    (smoothed, Model(9), {"slots": 32, "peak": 6}),
    (interpreted, Model(25), {"slots": 48, "peak": 7}),
    (cautious, Model(12), {"slots": 40, "peak": 6}),
    ("sqrt-burst", Model(36), {"slots": 56, "peak": 12}),
    ("fraction:share=0.3", Model(10, "quadratic"), {"slots": 40, "peak": 12, "max_step": 4}),
    ("quad-balance", Model(9, "quadratic"), {"slots": 56, "peak": 9, "floor": 1}),
    ("balance-step", Model(5, "quadratic"), {"slots": 64, "peak": 12}),
    ("gamma:gamma=0.6", Model(16), {"slots": 64, "peak": 9}),
    ("lg", Model(8, job_size=2), {"slots": 30, "peak": 4}),
    ("delayed-off:wait=3", Model(6, idling=True, energy=1), {"slots": 40, "peak": 4}),
]
