# Made by `adversary design` for alpha 8, quadratic switching, and at most 2 jobs a slot. There the
# competitive ratio of `designed` is at most 2.5, and that of `simple` at most 2.8334. Under any
# other load both still finish every job, but the proofs do not reach there. Neither reads `alpha`.
# `memory` is a list, kept from slot to slot, that starts as the default shown.

# Each entry is for that many servers.
UP = (5, 5, 11, 14)  # at this backlog, add a server at once
DOWN = (0, 0, 0, 1)  # below this backlog, remove one at once
CALM = (0, 1, 4, 10)  # the backlog at which the timer stands still
RISE = (2, 16, 12, 1)  # when the timer reaches this, add a server
FALL = (2, 1, 1, 1)  # when it sinks this far below 0, remove one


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
 0  2  4  6  7
 0  1  8  4  9
 1  1 10  4  5
 1  2  4  9 11
 1  2 12  9 13
 1  3  6 13 14
 0  1 15  4  5
 1  2 16 17 18
 1  0 19 10  4
 1  3  5 18 20
 1  1 21 12  6
 1  3  6 18 22
 1  4 13 20 23
 0  1 24  4  9
 1  1 10 16  9
 1  2 16 25 18
 1  3  9 26 20
 0  0 19 27 28
 1  4 26 29 30
 1  0 31 21 12
 1  4 11 20 32
 1  5 33 34 35
 0  1 36 16  9
 1  2 16 37 38
 1  3  9 39 40
 0  1 41 16  9
 0  2 16 17 18
 1  4 26 42 30
 2  4 43 33 44
 0  0 31  1  4
 2  4 43 33 30
 2  3 45 43 33
 2  4 43 33 32
 2  5 46 47 48
 0  1 49 16  5
 1  2 16 50 38
 1  3 25 51 20
 1  3  9 52 53
 1  4 39 42 32
 1  0 54 41 16
 1  4 39 46 34
 2  2 12 45 43
 3  3 55 56 33
 2  1 21 12 45
 2  3 55 43 33
 3  3 45 43 33
 3  4 43 33 47
 1  0 57 49 16
 1  2 16 58 59
 1  3 25 52 20
 1  3 60 61 62
 1  4 52 62 30
 0  0 54 27 16
 2  1 21 63 55
 2  2 16 45 56
 0  0 57  3 28
 1  2 16 64 59
 1  3 50 51 53
 1  2 63 65 51
 1  3 66 56 46
 1  4 61 46 32
 1  1 21 63 60
 1  2 16 67 68
 1  2 63 37 52
 1  2 16 45 43
 1  2 16 69 61
 1  3 64 61 53
 1  2 16 66 43"""
