# Made by `adversary design` for alpha 1, linear switching, and at most 1 jobs a slot. There the
# competitive ratio of `designed` is at most 1.2, and that of `simple` at most 1.2. Under any other
# load both still finish every job, but the proofs do not reach there. Neither reads `alpha`.
# `memory` is a list, kept from slot to slot, that starts as the default shown.

# Each entry is for that many servers.
UP = (1, 1)  # at this backlog, add a server at once
DOWN = (0, 0)  # below this backlog, remove one at once
CALM = (0, 1)  # the backlog at which the timer stands still
RISE = (1, 1)  # when the timer reaches this, add a server
FALL = (1, 1)  # when it sinks this far below 0, remove one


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
    if not s == level == servers:
        memory[0] = 0
    return max(servers, 0) if servers < top else max(top, n * top // UP[top])


def designed(n, s, alpha, memory=(0,)):
    """No table was found that does better than `simple`."""
    return simple(n, s, alpha, memory)
