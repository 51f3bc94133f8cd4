from dataclasses import replace

import pytest

import adversary
from adversary import Model

FLEET = Model(20, idling=True, energy=5, capacity=100, startup=4)
HPA = "hpa:metric=rate,target=5"


@pytest.mark.parametrize(
    ("policy", "model", "arrivals", "said", "mended"),
    [
        ("hpa", Model(4, idling=True, energy=1), [900] * 60, "--capacity 750", None),
        (f"{HPA},maximum=8", replace(FLEET, initial=8), [900] * 60, "exceeds the 800", HPA),
        (f"{HPA},maximum=8", replace(FLEET, initial=4), [300] * 40 + [1000] * 20, "sits at", HPA),
        ("keda", Model(4, idling=True, energy=1), [90, 0, 0, 250] * 9, "maximum= of keda", None),
    ],
)
def test_a_cap_or_a_missing_capacity_is_named(policy, model, arrivals, said, mended):
    assert any(said in notice for notice in adversary.evaluate(policy, arrivals, model).notices)
    if mended:
        assert not any("maximum" in n for n in adversary.evaluate(mended, arrivals, model).notices)


def test_a_cold_start_is_named_with_the_ratio_that_its_remedy_gives():
    (notice,) = adversary.evaluate(HPA, [900] * 60, FLEET).notices
    warm = adversary.evaluate(HPA, [900] * 60, replace(FLEET, initial=9))
    assert "--initial 9" in notice
    assert float(notice.split("about ")[1].split(":")[0]) == pytest.approx(warm.ratio, abs=0.001)
    assert not warm.notices
    for study in (
        adversary.leaderboard([HPA], FLEET, trace=[900] * 60),
        adversary.tune(HPA, FLEET, vary={"target": (4, 6)}, trace=[900] * 60, trials=1),
    ):
        assert notice in study.notices
