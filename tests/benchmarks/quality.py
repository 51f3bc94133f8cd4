"""The heuristic search: its share of the true worst ratio after 10 s."""

import statistics

import adversary
from adversary import Model
from tests.benchmarks.measure import row, verdict
from tests.benchmarks.problems import UNSEEN
from tests.support import model_of, vectors

LARGE = [
    ("lg", Model(256), {"slots": 2000, "peak": 1000}, 80),
    ("quad", Model(4, "quadratic"), {"slots": 5000, "peak": 64}, 35),
]


def main():
    listed = [
        (case["policy"], model_of(case), {"slots": case["slots"], "peak": case["peak"]})
        for case in vectors("worst_in_box")
    ]
    for name, problems in (("the vectors", listed), ("other problems", UNSEEN)):
        shares = []
        for policy, model, limits in problems:
            exact = adversary.search(policy, model, method="exact", **limits)
            assert exact.optimal
            found = adversary.search(policy, model, method="heuristic", time=10, **limits)
            shares.append(found.ratio / exact.ratio)
            row(getattr(policy, "__name__", policy), model.alpha, limits, exact.ratio, shares[-1])
        verdict(f"least share on {name}", min(shares), 0.9)
        verdict(f"median share on {name}", statistics.median(shares), 0.99)
    for policy, model, limits, target in LARGE:
        for method in ("heuristic", "auto"):
            found = adversary.search(policy, model, method=method, time=20, **limits)
            verdict(f"{policy} {limits}, {method}, 20 s", found.ratio, target)
