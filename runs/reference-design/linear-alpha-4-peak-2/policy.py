# Made by `adversary design` for alpha 4, linear switching, and at most 2 jobs a slot. There the
# competitive ratio of `designed` is at most 2, and that of `simple` at most 2.0938. Under any other
# load both still finish every job, but the proofs do not reach there. Neither reads `alpha`.
# `memory` is a list, kept from slot to slot, that starts as the default shown.

# Each entry is for that many servers.
UP = (4, 4, 5, 10)  # at this backlog, add a server at once
DOWN = (0, 0, 2, 3)  # below this backlog, remove one at once
CALM = (0, 1, 4, 5)  # the backlog at which the timer stands still
RISE = (1, 7, 1, 1)  # when the timer reaches this, add a server
FALL = (1, 1, 2, 1)  # when it sinks this far below 0, remove one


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
 1  1  6  2  7
 0  1  8  4  5
 1  1  9  4  5
 1  2  4 10 11
 1  0 12  6  4
 1  2  4  5 13
 0  1 14  4  5
 1  0  0  9  4
 1  2  4 15 16
 1  3 10 17 18
 0  0 12 19  4
 2  2  4 20 13
 0  1 21  4  5
 1  2  4 22 23
 1  3 15 13 18
 1  3 10 13 24
 2  3 20 13 25
 1  0 26 19  2
 2  1  6  2 20
 1  0 27 21 28
 1  2  4 29 13
 1  3 30 13 18
 2  3 20 31 18
 3  2 32 33 31
 0  0  0 34 28
 0  0 27 35 28
 1  1 19 28 36
 1  2 37 38 39
 1  2 40 41 13
 2  2 32 33 31
 2  0 26 19 40
 2  1  9 42 20
 1  0 26 34 28
 0  1  1 43 44
 1  2 28 30 45
 1  1 21 37 46
 2  1 19 43 38
 2  2 37 38 39
 1  1 34 40 30
 1  2 28 20 13
 2  0 26 19 28
 1  1 21 43 44
 1  2 43 47 48
 2  2 28 33 45
 1  2 43 49 39
 1  2 43 50 51
 1  3 15 52 53
 1  2 43 54 13
 1  2 43 46 51
 1  3 22 39 53
 1  3 22 39 24
 2  3 38 31 55
 1  2 43 38 13
 3  2 56 57 58
 2  0 59 34 37
 2  1 21 60 38
 2  2 56 57 58
 0  0 27 21 28
 2  0 61 34 62
 0  0  0 21 62
 1  1 21 62 63
 1  2 62 22 45"""
