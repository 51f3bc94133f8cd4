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
        (
            "hpa:metric=rate,target=1,maximum=30",
            replace(FLEET, initial=9),
            [900] * 60,
            "over 9",
            HPA,
        ),
        ("keda", Model(4, idling=True, energy=1), [90, 0, 0, 250] * 9, "maximum= of keda", None),
    ],
)
def test_a_cap_or_a_missing_capacity_is_named(policy, model, arrivals, said, mended):
    assert any(said in notice for notice in adversary.evaluate(policy, arrivals, model).notices)
    if mended:
        assert not any("maximum" in n for n in adversary.evaluate(mended, arrivals, model).notices)


def test_a_cold_start_is_named_with_the_ratio_that_its_remedy_gives():
    (notice,) = adversary.evaluate(HPA, [900] * 60, FLEET).notices
    warm = adversary.evaluate(HPA, [900] * 60, replace(FLEET, initial=12))
    assert "--initial 12" in notice
    assert float(notice.split("about ")[1].split(":")[0]) == pytest.approx(warm.ratio, abs=0.001)
    assert not warm.notices
    for study in (
        adversary.leaderboard([HPA], FLEET, trace=[900] * 60),
        adversary.tune(HPA, FLEET, vary={"target": (4, 6)}, trace=[900] * 60, trials=1),
    ):
        assert notice in study.notices


def test_a_bare_number_is_told_in_the_units_of_the_trace(here):
    (here / "load.csv").write_text("time,jobs\n0,4\n15,9\n")
    model = Model(idling=True, energy=1, capacity=30, startup=60)
    notices = adversary.evaluate("hpa", adversary.read_trace("load.csv", slot="15s"), model).notices
    assert "--capacity 30 counts jobs a slot, so it is 2/s." in notices
    assert "--startup 60 counts slots, so it is 900s." in notices
