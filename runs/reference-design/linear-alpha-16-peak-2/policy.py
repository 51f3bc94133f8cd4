# Made by `adversary design` for alpha 16, linear switching, and at most 2 jobs a slot. There the
# competitive ratio of `designed` is at most 2.875, and that of `simple` at most 3.2683. Under any
# other load both still finish every job, but the proofs do not reach there. Neither reads `alpha`.
# `memory` is a list, kept from slot to slot, that starts as the default shown.

# Each entry is for that many servers.
UP = (2, 7, 14, 15)  # at this backlog, add a server at once
DOWN = (0, 1, 3, 5)  # below this backlog, remove one at once
CALM = (0, 2, 4, 4)  # the backlog at which the timer stands still
RISE = (4, 31, 28, 1)  # when the timer reaches this, add a server
FALL = (4, 20, 1, 1)  # when it sinks this far below 0, remove one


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
PEAK, WIDTH = 2, 4
TABLE = b"""
  0   0   0   1   2
  0   1   3   4   5
  0   2   4   6   7
  0   1   8   4   5
  1   1   9   4   5
  1   2   4  10  11
  1   2  12  10   7
  1   3   6  13  14
  0   1  15   4  10
  1   0  16   9   4
  1   2  17  18  13
  1   3   5  13  19
  1   1  20  12   6
  1   3  10  21  22
  1   4  13  22  23
  0   1  24   4   5
  0   0  16  25  26
  1   1  27  17  28
  1   2  29  30  21
  1   4  13  22  31
  1   0  32  20  12
  1   3  10  33  34
  1   4  21  35  36
  1   5  22  31  37
  0   1  38   4   5
  0   1  39  29   5
  0   2  29   5  11
  1   0  40  27  29
  1   2  17  10  13
  1   1  27  29  10
  1   2  17  41  21
  1   5  22  42  43
  0   0  32  44  26
  1   3  10  45  46
  1   4  33  22  36
  1   4  13  47  48
  1   5  47  49  50
  1   6  31  51  52
  0   1  53   4  10
  0   1  54  17  28
  0   0  40  39  55
  1   2  17  56  11
  1   5  22  36  57
  1   6  36  57  58
  0   1  39   4   5
  1   3  10  59  60
  1   4  61  62  31
  1   4  13  63  64
  1   5  63  65  50
  1   5  66  67  68
  1   6  65  57  69
  2   5  70  71  72
  2   6  73  51  74
  0   1  75   4  10
  0   1  27  29  28
  0   2  17  10  13
  1   2  17  76  11
  1   6  67  77  58
  2   6  78  79  80
  1   3  10  81  82
  1   4  81  46  31
  1   3  10  83  84
  1   4  59  34  31
  1   4  13  85  86
  1   5  63  65  79
  1   5  66  87  79
  1   4  13  63  86
  1   5  47  87  79
  2   5  88  73  79
  2   6  89  72  80
  2   3  90  91  92
  3   3  90  93  92
  2   5  92  71  94
  2   4  93  70  78
  3   5  70  95  94
  0   1  96   4  10
  1   2  17  97  11
  1   6  73  98  80
  2   4  91  70  89
  2   5  70  78  72
  3   5  92  71  94
  1   3  10  99 100
  1   4 101 102 103
  1   3  10 101  82
  1   4  83  82  31
  1   4  11 104  86
  1   5 104  73  79
  1   5  66  73  79
  2   3  90  91  88
  2   4  91  70  95
  2   1  27  29  90
  2   2   4  90  91
  2   3  90  93  92
  2   2  29  90  93
  3   4  93  92  71
  3   3  90  93  88
  0   1 105   4  10
  1   2  17 106  11
  1   6  73  68 107
  1   3  10 108 109
  1   4  99 110 111
  1   3  10  99 110
  1   4  99  60  73
  1   5  62  87  79
  1   4  21  70  73
  0   1  44   4   5
  1   2  17 112  11
  2   6 113  72  80
  1   3  10 114 115
  1   4 108 100  73
  1   4  81  82 103
  1   5 102  73  79
  1   2  17 116  11
  2   4  91  92  73
  1   3  10 117  70
  1   4 114  70  73
  1   2  17 118  11
  1   3  10  91  70
  1   2  17 119  11
  1   2  17 120  11
  1   2  17 121  11
  1   2  17 122  13
  1   2  17 123 124
  1   2  17 125 124
  1   3  90  91  70
  1   2  17  90 124"""
