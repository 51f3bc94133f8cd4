"""Two workers against one, on the same trials and so the same evaluations."""

import functools

import adversary
from tests.benchmarks.measure import row, timed, verdict


def main():
    model = adversary.Model(4, "quadratic")
    search = functools.partial(
        adversary.search, "quad-balance", model, slots=64, peak=12, method="heuristic"
    )
    search(trials=1)
    (one, slow), (two, fast) = (
        timed(functools.partial(search, trials=128, jobs=jobs)) for jobs in (1, 2)
    )
    assert one == two
    row("seconds for 128 trials", slow, fast)
    verdict("evaluations per second, two workers over one", slow / fast, 1.7)
