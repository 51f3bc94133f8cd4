import pytest

import adversary
from adversary import InputError, Model
from adversary.api.real_units import convert_real_units


def following(n, s, alpha, capacity, share=1.0):
    return share * n / capacity


@pytest.fixture
def trace(tmp_path):
    path = tmp_path / "load.txt"
    path.write_text("700\n1600\n800\n9000\n100\n9900\n")
    return adversary.read_trace(path, slot="15s")


@pytest.mark.parametrize(
    ("given", "count", "said"),
    [
        ({"capacity": "50/s"}, 750, "50/s is 750 jobs for each server in a slot of 15 s."),
        ({"capacity": "3000/m"}, 750, "750 jobs"),
        ({"capacity": "0.3/s"}, 5, "rounded from 4.5: in effect 0.333333/s."),
        ({"capacity": "1/30s", "job_size": 4}, 2, "as a job takes 4 slots."),
        ({"startup": "60s"}, 4, "--startup 60s is 4 slots of 15 s."),
        ({"startup": "1m10s"}, 5, "rounded from 4.66667: in effect 75 s."),
        ({"startup": "5s"}, 0, "in effect 0 s."),
        ({"startup": "0s"}, 0, "0 slots of 15 s."),
    ],
)
def test_real_units_are_converted_and_explained(given, count, said, trace):
    model, lines = convert_real_units(Model(idling=True, **given), trace)
    assert getattr(model, next(iter(given))) == count
    assert said in lines[-1]


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"capacity": 750}, "1 server, enough for the 700 jobs of the first slot."),
        ({"capacity": "50/s", "startup": "30s"}, "3 servers, enough for the 1,600 jobs of the"),
    ],
)
def test_auto_is_enough_for_the_first_slots(given, said, trace):
    result = adversary.evaluate("full", trace, Model(idling=True, initial="auto", **given))
    assert f"--initial auto is {said}" in " ".join(result.notices)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"capacity": "0.01/s"}, "only 0.15 jobs in 15 s.*--job-size"),
        ({"capacity": "50/fortnight"}, "such as 50/s"),
        ({"capacity": "5/0s"}, "such as 50/s"),
        ({"capacity": "750"}, "whole number"),
        ({"startup": "3 blinks"}, "such as 60s"),
        ({"startup": "-60s"}, "such as 60s"),
        ({"startup": "30h"}, "at most 4096"),
        ({"initial": "warm"}, "or with a trace auto"),
    ],
)
def test_bad_units_are_refused(given, message, trace):
    with pytest.raises(InputError, match=message):
        convert_real_units(Model(idling=True, **given), trace)


def test_real_units_need_a_trace_with_a_slot_width(trace):
    with pytest.raises(InputError, match="needs a trace"):
        adversary.evaluate("full", [1], Model(capacity="50/s"))
    with pytest.raises(InputError, match="Add --slot"):
        adversary.evaluate("full", adversary.read_trace(trace.path), Model(capacity="50/s"))
    with pytest.raises(InputError, match="auto needs traffic"):
        adversary.prove("full", Model(initial="auto"))


@pytest.mark.parametrize(
    "call",
    [
        lambda trace, **more: adversary.evaluate(following, trace, **more),
        lambda trace, **more: adversary.search(
            following, around=trace, within=0.2, method="heuristic", trials=2, jobs=1, **more
        ),
        lambda trace, **more: adversary.leaderboard([following], trace=trace, jobs=1, **more),
        lambda trace, **more: adversary.tune(
            following, vary={"share": (0.5, 2)}, trace=trace, trials=3, jobs=1, **more
        ),
    ],
    ids=["eval", "search", "leaderboard", "tune"],
)
def test_every_command_with_a_trace_takes_real_units(call, trace, tmp_path):
    model = Model(3000, idling=True, energy=750, capacity="50/s", startup="30s", initial="auto")
    saved = call(trace, model=model, out=tmp_path / "run").to_json()
    assert "--capacity 750 --startup 2 --initial 3" in saved["repeat"]
    assert "--startup 30s is 2 slots of 15 s." in saved["notices"]
    assert adversary.verify(tmp_path / "run", following).discrepancy is None


def test_a_default_fleet_leaves_no_key_behind():
    saved = adversary.evaluate("full", [1], Model(capacity=1, startup=0, initial=0)).to_json()
    assert list(saved["model"]) == ["alpha", "switching", "job_size", "idling", "energy", "exact"]


def test_the_stochastic_model_refuses_a_fleet():
    for name in ("capacity", "startup", "initial"):
        with pytest.raises(InputError, match=f"cannot take --{name} 2"):
            adversary.stochastic("alg1", model=Model(idling=name == "startup", **{name: 2}), rate=1)
