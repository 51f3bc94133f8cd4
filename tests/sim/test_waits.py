import itertools
import math
import random

import pytest

import adversary
from tests.support import random_fleet, random_policy


def naive_service(arrivals, servers, model, served=None):
    """Each job on its own, as [slot of arrival, units left]."""
    jobs, waits, requests = [], [], [model.initial] * (model.startup + 1)
    for slot, count in enumerate(servers):
        jobs += [[slot, model.job_size] for _ in range(sum(arrivals[slot : slot + 1]))]
        requests.append(count)
        chosen = sorted(jobs, key=lambda job: job[1])
        chosen = chosen[: model.capacity * min(requests[-model.startup - 1 :])]
        if served:
            sizes = [[job for job in jobs if job[1] == size + 1] for size in range(model.job_size)]
            chosen = [
                job for group, n in zip(sizes, served[slot], strict=True) for job in group[:n]
            ]
        for job in chosen:
            waits += [slot - job[0]] * (job[1] == model.job_size)
            job[1] -= 1
        jobs = [job for job in jobs if job[1]]
    return {
        "server_slots": sum(servers),
        "starts": sum(max(b - a, 0) for a, b in itertools.pairwise(requests)),
        "share_waited": sum(map(bool, waits)) / len(waits),
        "p99_wait": sorted(waits)[math.ceil(99 * len(waits) / 100) - 1],
        "longest_wait": max(waits),
    }


@pytest.mark.parametrize("seed", range(60))
def test_the_service_is_that_of_the_jobs_one_by_one(seed):
    rng = random.Random(seed)
    model = random_fleet(rng, rng.choice([1, 1, 2]))
    arrivals = [
        1,
        *(rng.choice([0, 0, 1, 3, 9]) for _ in range(rng.choice([3, 12, 90 // model.job_size**3]))),
    ]
    saved = adversary.evaluate(random_policy(rng, True)[0], arrivals, model).to_json()
    offline = naive_service(arrivals, saved["offline_servers"], model, saved.get("offline_served"))
    policy = None if saved["unbounded"] else naive_service(arrivals, saved["policy_servers"], model)
    assert saved["service"] == {"policy": policy, "offline": offline}
