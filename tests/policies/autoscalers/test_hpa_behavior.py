"""The HPA's compact memory against a twin that keeps every proposal and change with its time."""

import math
import random

import pytest

from policies.loading.specs import load
from tests.policies.autoscalers.driving import answers, bursts


def naive(backlogs, settings, policies):
    """Syncs are 15 s apart. The windows hold one proposal for each slot."""
    low, high, slot = settings["minimum"], settings["maximum"], settings["slot"]
    corrected = settings["revision"] > 2
    replicas, proposals, counts = low, [(0 if corrected else -slot, low)], []
    events = {"up": [], "down": []}
    for t, n in enumerate(backlogs):
        ratio = n / replicas
        inside = -settings["down_tolerance"] - 1e-9 <= ratio - 1 <= settings["up_tolerance"] + 1e-9
        proposal = replicas if inside else n
        floor, top = (
            pick([proposal] + [p for at, p in proposals if at > t * slot - settings[window]])
            for pick, window in ((min, "up_window"), (max, "stabilization"))
        )
        proposals.append((t * slot, proposal))
        wanted = min(max(min(max(replicas, floor), top), low), high)
        for now in range(t * slot, (t + 1) * slot, 15):
            side = "up" if wanted > replicas else "down"
            edges, changes = [], events["up"] + events["down"]
            for value, percent, period in policies[side]:
                base = replicas - sum(change for at, change in changes if at > now - period)
                if side == "up":
                    edges.append(math.ceil(base * (1 + value / 100)) if percent else base + value)
                else:
                    edges.append(int(base * (1 - value / 100)) if percent else base - value)
            select = settings[f"{side}_select"]
            edge = (max if (select == "max") == (side == "up") else min)(edges)
            ends = sorted((replicas, wanted))
            after = replicas if select == "disabled" else min(max(edge, ends[0]), ends[1])
            if after != replicas:
                longest = max(period for *_, period in policies[side])
                old = [k for k, (at, _) in enumerate(events[side]) if at <= now - longest]
                place = old[-1] if old and corrected else len(events[side])
                events[side][place : place + 1] = [(now, after - replicas)]
            replicas = after
        counts.append(replicas)
    return counts


@pytest.mark.parametrize("revision", [2, 3])
@pytest.mark.parametrize("seed", range(60))
def test_windows_policies_and_tolerances_agree_with_the_twin(seed, revision):
    rng = random.Random(seed)
    slot = rng.choice([15, 15, 60])
    settings = {"minimum": rng.choice([1, 3]), "maximum": rng.choice([20, 500]), "slot": slot}
    settings |= {name: rng.choice([0, 1, 2, 5]) * slot for name in ("up_window", "stabilization")}
    settings["revision"] = revision
    policies = {}
    for side in ("up", "down"):
        policies[side] = [
            (rng.choice([1, 4, 10, 50, 100]), rng.random() < 0.5, rng.choice([5, 15, 40, 60, 300]))
            for _ in range(rng.randint(1, 3))
        ]
        settings |= {
            f"{side}_more": "+".join(f"{v}{'%' * p}/{s}" for v, p, s in policies[side]),
            f"{side}_select": rng.choice(["max", "max", "min", "min", "disabled"]),
            f"{side}_tolerance": rng.choice([0, 0.1, 0.5]),
        }
    backlogs = bursts(seed, 120)
    policy = load("hpa").with_params(settings)
    assert answers(policy, backlogs) == naive(backlogs, settings, policies)
