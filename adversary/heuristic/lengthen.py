"""Lengthening a short pattern by repeating a block of it."""

import numpy as np

from sim.jit import Ints


def lengthenings(arrivals: Ints, slots: int) -> list[Ints]:
    """Return ways to lengthen `arrivals` to `slots` slots, the most promising first.

    Each way is an array of indices into `arrivals` that repeats one block. Blocks are ranked by how
    nearly the arrivals around them have the block's length as a period.
    """
    length = len(arrivals)
    periods = np.arange(1, min(length // 2, 64) + 1)
    ranked = []
    for middle in (length // 2, 2 * length // 3, length // 3):
        near = slice(middle - length // 6, middle + length // 6 + 1)
        mismatch = [np.abs(arrivals - np.roll(arrivals, p))[near].sum() for p in periods]
        ranked.append([(middle, int(p)) for p in periods[np.argsort(mismatch, kind="stable")[:4]]])
    blocks = [block for rank in zip(*ranked, strict=True) for block in rank]
    orders = []
    for start, period in [*blocks, (0, length), (length - 1, 1)]:
        # Whole periods keep the ending in phase; the remaining slots repeat the first ones.
        repeats, remainder = divmod(slots - length, period)
        block = np.tile(np.arange(start, start + period), repeats)
        parts = [np.arange(remainder), np.arange(start), block, np.arange(start, length)]
        orders.append(np.concatenate(parts))
    return orders
