"""The worst ratio found in 10 s on one core, against stock optimisers on the raw vector.

The peers get processor time, so a busy machine can only count against us.
"""

import contextlib
import math
import statistics
import time
import warnings

import joblib
import nevergrad
import numpy as np
import optuna

import adversary
from adversary import Model
from adversary.problem.evaluator import Evaluator
from policies.loading.specs import load
from tests.benchmarks.measure import row, verdict
from tests.benchmarks.problems import cautious, hysteresis

SECONDS, SEEDS = 10, (0, 1, 2)
# policy, model, slots, peak. The last four are too large for exact search.
PROBLEMS = [
    ("lg", Model(256), 48, 8),
    ("balance-step", Model(16), 32, 8),
    ("quad", Model(4, "quadratic"), 32, 8),
    ("quad-balance", Model(4, "quadratic"), 64, 12),
    ("gamma", Model(81), 96, 16),
    ("sqrt-online", Model(64), 64, 8),
    (hysteresis, Model(16), 64, 8),
    (cautious, Model(12), 40, 6),
    ("lg", Model(256), 2000, 1000),
    ("quad", Model(4, "quadratic"), 1000, 64),
    ("balance-step", Model(64), 300, 100),
    ("keda", Model(16, idling=True, energy=1), 200, 20),
]


class TimeUp(Exception):
    pass


class TimedObjective:
    """Our evaluator, as the search uses it, with the best ratio and when it was found."""

    def __init__(self, policy, model):
        self.evaluator = Evaluator(load(policy), model)
        self.best, self.found_at, self.arrivals = 0.0, 0.0, None
        self.began = time.process_time()

    def elapsed(self):
        return time.process_time() - self.began

    def __call__(self, vector):
        if self.elapsed() > SECONDS and self.arrivals:
            raise TimeUp
        arrivals = [round(value) for value in vector]
        ratio = float(self.evaluator.judge(arrivals, budget=0).ratio) if any(arrivals) else 0.0
        if ratio > self.best:
            self.best, self.found_at, self.arrivals = ratio, self.elapsed(), arrivals
        return ratio


def with_optuna(sampler):
    def run(evaluate, slots, peak, seed):
        space = {f"a{t}": optuna.distributions.IntDistribution(0, peak) for t in range(slots)}
        study = optuna.create_study(direction="maximize", sampler=sampler(seed=seed))
        while True:
            trial = study.ask(space)
            study.tell(trial, evaluate([trial.params[name] for name in space]))

    return run


def with_nevergrad(evaluate, slots, peak, seed):
    vector = nevergrad.p.Array(shape=(slots,), lower=0, upper=peak).set_integer_casting()
    vector.random_state.seed(seed)
    optimiser = nevergrad.optimizers.NGOpt(vector, budget=5000)
    while True:
        candidate = optimiser.ask()
        optimiser.tell(candidate, -evaluate(candidate.value))


def annealing(evaluate, slots, peak, seed):
    rng = np.random.default_rng(seed)
    vector = rng.integers(0, peak + 1, slots)
    ratio = evaluate(vector)
    while True:
        tried = vector.copy()
        for slot in rng.integers(0, slots, 1 + rng.poisson(slots / 100)):
            tried[slot] = rng.choice(
                [0, rng.integers(0, peak + 1), tried[slot] + rng.choice([-1, 1])]
            )
        tried = tried.clip(0, peak)
        temperature = 0.5 / slots * max(0, 1 - evaluate.elapsed() / SECONDS)
        if (new := evaluate(tried)) >= ratio * (1 + temperature * math.log(1 - rng.random())):
            vector, ratio = tried, new


PEERS = {
    "TPE": with_optuna(optuna.samplers.TPESampler),
    "CMA-ES": with_optuna(optuna.samplers.CmaEsSampler),
    "Nevergrad": with_nevergrad,
    "annealing": annealing,
}


def ours(policy, model, slots, peak, seed):
    """The result of `auto`, and each (seconds, ratio) on the way."""
    began, records = time.process_time(), []

    def note(news):
        if news.partial:
            records.append((time.process_time() - began, news.partial["ratio"]))

    result = adversary.search(
        policy, model, slots=slots, peak=peak, time=SECONDS, seed=seed, jobs=1, progress=note
    )
    return result, records


def contest(problem):
    """The medians over the seeds: each peer's ratio, ours, and the seconds to the best peer's."""
    policy, model, slots, peak = problem
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    for method in ("exact", "heuristic"):  # loads the kernels, for the peers too
        adversary.search("full", method=method, time=0.3)
    TimedObjective(policy, model)([peak] * slots)
    rounds, proved = [], True
    for seed in SEEDS:
        results = []
        for peer in PEERS.values():
            evaluate = TimedObjective(policy, model)
            with contextlib.suppress(TimeUp):
                peer(evaluate, slots, peak, seed)
            ratio = adversary.evaluate(policy, evaluate.arrivals, model).ratio
            results.append((ratio, evaluate.found_at))
        target, their_seconds = max(results, key=lambda result: (result[0], -result[1]))
        result, records = ours(policy, model, slots, peak, seed)
        seconds = next((at for at, ratio in records if ratio >= target), math.inf)
        rounds.append([*(ratio for ratio, _ in results), result.ratio, their_seconds, seconds])
        proved &= result.optimal
    return *map(statistics.median, zip(*rounds, strict=True)), proved


def main():
    row("policy", "slots", "peak", *PEERS, "ours", "peer's seconds", "our seconds", "proved")
    leads, sooner = [], []
    contests = joblib.Parallel(2, return_as="generator")(map(joblib.delayed(contest), PROBLEMS))
    for (policy, _, slots, peak), found in zip(PROBLEMS, contests, strict=True):
        row(getattr(policy, "__name__", policy), slots, peak, *found)
        *theirs, ratio, their_seconds, seconds, _ = found
        leads.append(ratio / max(theirs))
        sooner.append(their_seconds / seconds)
    verdict("least lead over the best peer", min(leads), 1)
    row("times sooner at the best peer's result, median", statistics.median(sooner))
