# Made by `adversary design` for alpha 2, quadratic switching, and at most 2 jobs a slot. There the
# competitive ratio of `designed` is at most 1.8462, and that of `simple` at most 1.9167. Under any
# other load both still finish every job, but the proofs do not reach there. Neither reads `alpha`.
# `memory` is a list, kept from slot to slot, that starts as the default shown.

# Each entry is for that many servers.
UP = (1, 3, 10, 10)  # at this backlog, add a server at once
DOWN = (0, 0, 0, 2)  # below this backlog, remove one at once
CALM = (0, 1, 3, 10)  # the backlog at which the timer stands still
RISE = (1, 5, 2, 1)  # when the timer reaches this, add a server
FALL = (1, 1, 1, 1)  # when it sinks this far below 0, remove one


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
 1  0  3  1  4
 1  1  1  4  5
 0  0  3  1  4
 1  1  1  6  7
 1  2  4  8  9
 1  1  1 10  7
 2  1  1 11  7
 2  1  1  4  8
 2  2  4  8 12
 1  1  1 13  7
 2  0 14  1 11
 2  2  4  8 15
 1  1  1 16  8
 0  0 14  1  6
 3  1  1 11  7
 1  1  1 17  8
 1  1  1 18  8
 2  0  3  1  4"""
