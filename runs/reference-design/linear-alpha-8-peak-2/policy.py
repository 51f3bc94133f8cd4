# Made by `adversary design` for alpha 8, linear switching, and at most 2 jobs a slot. There the
# competitive ratio of `designed` is at most 2.3572, and that of `simple` at most 2.6963. Under any
# other load both still finish every job, but the proofs do not reach there. Neither reads `alpha`.
# `memory` is a list, kept from slot to slot, that starts as the default shown.

# Each entry is for that many servers.
UP = (5, 5, 6, 13)  # at this backlog, add a server at once
DOWN = (0, 0, 0, 0)  # below this backlog, remove one at once
CALM = (0, 1, 4, 8)  # the backlog at which the timer stands still
RISE = (2, 14, 16, 1)  # when the timer reaches this, add a server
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
    return max(servers, 0) if servers < top else max(top, n * top // UP[top])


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
PEAK, WIDTH = 2, 4
TABLE = b"""
  0   0   0   1   2
  0   1   3   4   5
  0   2   4   5   6
  0   1   7   4   8
  1   1   9   4   5
  1   2   4   8   6
  1   3   5  10  11
  0   1  12   4   8
  1   2  13  14  10
  1   0  15   9   4
  1   3  14  16  17
  1   4  10  17  18
  0   1  19   4   8
  1   1   9  13   8
  1   2  13  20  10
  0   0  15  21  22
  1   3   8  23  24
  1   4  25  26  27
  2   4  28  29  30
  0   1  21   4   8
  1   2  13  31  32
  0   1  33  13   8
  0   2  13  14  10
  1   3  14  34  35
  1   4  36  26  27
  1   3  31  36  35
  1   4  25  37  38
  2   4  28  39  40
  2   2  13  41  28
  2   3  41  28  42
  3   3  41  28  43
  1   2  13  44  45
  1   3  20  10  17
  0   1   9  13   8
  1   3  31  46  47
  1   4  46  47  48
  1   3   8  46  35
  1   4  34  49  50
  2   4  28  39  48
  2   3  41  28  51
  3   3  52  53  54
  2   1   9  13  41
  2   3  52  55  54
  3   2  56  41  28
  1   2  57  58  59
  1   3  31  32  17
  1   3  58  60  39
  1   4  60  39  48
  2   4  28  29  27
  1   4  46  61  50
  2   4  62  39  38
  2   3  41  28  63
  2   1  64  65  66
  3   1  67  68  66
  3   2  69  70  55
  2   2  68  41  55
  2   0  15   9  56
  1   1  71  57   8
  1   2  13  72  73
  1   3  44  45  35
  1   3  58  28  39
  1   4  74  75  50
  2   2  57  41  62
  2   3  76  28  42
  1   0  77  64  78
  2   0  79  80  81
  2   1  80  82  66
  1   0  83  67  78
  2   0  84  80  85
  2   0  86  67  87
  2   1  67  68  66
  1   0  88  71  78
  1   2  13  89  90
  1   3  72  59  35
  1   3  91  62  39
  2   3  41  28  92
  2   1  93  13  52
  0   0  77  21  94
  1   1  67  78  95
  0   0  79  64  81
  1   0  79  80  78
  1   1  67  81  96
  1   1  80  82  97
  0   0  83  64  78
  0   0  84  71  81
  1   1  80  85  91
  0   0  86  80  78
  1   1  67  87  98
  0   0  88  99 100
  1   2  13 101 102
  1   3 103  73  35
  1   2  85 104  62
  2   3  52  28  39
  1   0 105  93  85
  1   1   9  94  95
  1   2  78  96 106
  1   2 100 107 108
  1   2  82 103  62
  1   2  87  91  62
  1   0  15  99  81
  1   1  71 100  96
  1   2  13 109 110
  1   3 101  90  35
  1   2  57  91  74
  1   2  57 111  62
  0   0  88  21 112
  1   3  95  74  51
  1   2  78 103  74
  1   3  96  74  63
  1   2  13 103 113
  1   3 103  74  39
  1   2  57 114  62
  0   2  57  20 115
  1   3 109 110  29
  1   2  57  41  62
  1   3  58  46  29"""
