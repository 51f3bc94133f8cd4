# Made by `adversary design` for alpha 4, quadratic switching, and at most 2 jobs a slot. There the
# competitive ratio of `designed` is at most 2, and that of `simple` at most 2.1765. Under any other
# load both still finish every job, but the proofs do not reach there. Neither reads `alpha`.
# `memory` is a list, kept from slot to slot, that starts as the default shown.

# Each entry is for that many servers.
UP = (1, 4, 7, 8)  # at this backlog, add a server at once
DOWN = (0, 0, 2, 4)  # below this backlog, remove one at once
CALM = (0, 2, 4, 5)  # the backlog at which the timer stands still
RISE = (1, 3, 1, 1)  # when the timer reaches this, add a server
FALL = (1, 9, 2, 1)  # when it sinks this far below 0, remove one


def simple(n, s, alpha, memory=(0,)):
    """Thresholds on the backlog, and a timer that sums the backlog above CALM."""
    top = len(UP) - 1
    level = servers = min(s, top)
    while servers < top and n >= UP[servers]:
        servers += 1
    while servers <= level and n < DOWN[servers]:
        servers -= 1
    memory[0] += n - CALM[level]
    if servers == level:
        servers += int(memory[0] >= RISE[level]) - int(-memory[0] >= FALL[level])
    if servers != s:
        memory[0] = 0
    return servers if servers < top else max(top, n * top // UP[top])


def designed(n, s, alpha, memory=(0, 0)):
    """Follow TABLE from node memory[1]. After a slot above PEAK, be `simple` until all is quiet."""
    arrived = n - cell(memory[1], 1) if memory[1] >= 0 else -1
    if 0 <= arrived <= PEAK:
        memory[1] = cell(memory[1], 2 + arrived)
        return cell(memory[1], 0)
    memory[1] = 0 if n == 0 and s == 0 else -1
    return simple(n, s, alpha, memory)


def cell(node, column):
    """Read a number from TABLE, which is text so that numba can compile it."""
    start, number = (node * (PEAK + 3) + column) * WIDTH, 0
    for k in range(start + 1, start + WIDTH):
        number = 10 * number + max(TABLE[k] - 48, 0)
    return number


# A line for each node, from 0: its servers, the jobs they leave, and the next node for 0 to PEAK
# arrivals. The numbers must keep their places.
PEAK, WIDTH = 2, 3
TABLE = b"""
 0  0  0  1  2
 0  1  3  4  5
 1  1  6  4  7
 0  1  8  4  5
 1  1  6  4  5
 1  2  4  9 10
 1  0 11  6  4
 1  2  4 12 13
 0  1 14 15  5
 1  2 15 16 10
 2  2 15 12 10
 0  0 11  6  4
 2  1 17 15 12
 1  3  9 10 18
 0  1 17  4  5
 1  1  6 15  9
 1  2 15 12 10
 1  0 19 17 15
 2  3 12 20 21
 0  0 19 17 15
 2  2  4 12 20
 2  3 16 10 22
 2  3 12 10 23
 2  3 12 10 24
 2  3 12 10 25
 2  3 12 10 26
 3  2  4 12 10"""
