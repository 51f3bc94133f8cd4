"""The slot width is chosen so that rounding does not change the answer, or there is a warning."""

import random
import shlex
from collections import Counter

import pytest

import adversary
from adversary.traces.read import with_width

HPA = "hpa:metric=cpu,target=0.7"
FLEET = {"idling": True, "energy": 5, "alpha": 10}


@pytest.fixture
def rows(here):
    """Write a count for each interval of so many seconds, and return the file's name."""

    def write(seconds, per_second=(40, 50, 40, 150, 160, 40)):
        lines = (f"{1772409600 + seconds * k},{x * seconds}\n" for k, x in enumerate(per_second))
        (here / "rows.csv").write_text("timestamp,count\n" + "".join(lines))
        return "rows.csv"

    return write


def run(policy, file, slot=None, **fleet):
    model = adversary.Model(**FLEET | fleet)
    return adversary.evaluate(policy, adversary.read_trace(file, slot=slot), model).to_json()


def warnings(result):
    return [notice for notice in result["notices"] if "distort this run" in notice]


@pytest.mark.parametrize(
    ("policy", "interval", "fleet", "slot"),
    [
        (HPA, 15, {"capacity": "20/s", "startup": "50s"}, 15),
        (HPA, 5, {"capacity": "20/s", "startup": "60s"}, 5),
        (HPA, 300, {"capacity": "20/s", "startup": "60s"}, 15),
        (HPA, 15, {"capacity": "20/s", "startup": "5s"}, 5),
        (HPA, 1, {"capacity": "2.5/s"}, 2),
        ("knative:metric=rate,target=20", 15, {"capacity": "20/s"}, 1),
        ("ray-serve:metric=rate,target=20", 15, {"capacity": "20/s"}, 15),
        ("ray-serve:metric=concurrency", 15, {"capacity": "20/s"}, 10),
        ("full", 300, {"capacity": "20/s", "startup": "60s"}, 60),
        ("full", 300, {"capacity": "20/s"}, 300),
        ("hpa:metric=rate,metric_period=20", 15, {"capacity": "20/s"}, 5),
    ],
)
def test_the_width_that_is_chosen(rows, policy, interval, fleet, slot):
    result = run(policy, rows(interval), **fleet)
    assert (result["trace"]["slot_seconds"], warnings(result)) == (slot, [])


def test_the_least_distorting_width_is_taken_where_none_is_right(rows):
    result = run("knative:metric=rate,target=2", rows(15), capacity="2.5/s")
    assert result["trace"]["slot_seconds"] == 2
    assert "looks every 2 s and not every 1 s" in warnings(result)[0]


def test_the_remedy_converts_plain_numbers(rows):
    result = run(HPA, rows(60), "1m", capacity=1200, startup=1)
    assert warnings(result)[0].endswith("Use --slot 15s --capacity 20/s --startup 1m.")


def test_a_cpu_limit_is_not_rounded_away(rows):
    assert (
        run(f"{HPA},cpu_limit=3.33333333333", rows(15), capacity=300)["model"]["capacity"] == 1000
    )
    slow = run(f"{HPA},cpu_limit=1.5", rows(5), capacity="0.2/s")
    assert slow["model"]["capacity"] == 0.3 * slow["trace"]["slot_seconds"]


def test_options_in_slots_keep_their_meaning_and_the_run_repeats(rows, cli):
    result = run(HPA, rows(60), capacity=1200, startup=2)
    explicit = run(HPA, "rows.csv", "15s", capacity="20/s", startup="120s", alpha=40)
    again = cli(*shlex.split(result["repeat"])[1:], "--json").json
    for key in ("arrivals", "model", "ratio"):
        assert result[key] == explicit[key] == again[key]


def test_a_max_wait_in_slots_keeps_its_meaning(rows, cli):
    command = [
        "eval",
        HPA,
        "--trace",
        rows(60),
        "--capacity",
        "20/s",
        "--startup",
        "60s",
        "--idling",
    ]
    seconds = 15 * cli(*command, "--json").json["service"]["policy"]["longest_wait"]
    assert seconds > 60
    assert "above --max-wait" in cli(*command, "--max-wait", (seconds - 1) // 60, status=1).stderr
    assert "--max-wait" not in cli(*command, "--max-wait", (seconds + 59) // 60).stderr


def test_a_leaderboard_converts_each_alpha(rows):
    model, trace = adversary.Model(**FLEET, capacity="20/s"), adversary.read_trace(rows(60))
    board = adversary.leaderboard([HPA], model, alphas=[1, 10], trace=trace, jobs=1)
    assert board.to_json()["alphas"] == [4, 40]


def test_a_leaderboard_on_a_timed_trace_shows_server_hours_and_waits(rows, cli):
    options = ["--trace", rows(15), "--capacity", "20/s", "--idling", "--alpha", "4", "--jobs", "1"]
    printed = cli("leaderboard", "full", HPA, *options).stdout
    assert "longest wait  server-hours" in printed
    assert "Poisson" not in printed
    # `full` runs a server for each of the 7,200 jobs, for one slot of 15 s.
    assert "30.0" in printed.partition(" full ")[2].split()


def test_a_given_width_that_distorts_gets_a_warning(rows):
    result = run(HPA, rows(300), "5m", capacity="20/s", startup="60s")
    assert result["trace"]["slot_seconds"] == 300
    assert warnings(result) == [
        "Slots of 5m distort this run: a start-up of 60 s is rounded to 0 s, and hpa looks every "
        "300 s and not every 15 s. Use --slot 15s."
    ]


@pytest.mark.parametrize(
    ("policy", "fleet", "cause"),
    [("delayed-off", {}, "wait= of delayed-off"), (HPA, {"job_size": 2}, "--job-size")],
)
def test_what_counts_slots_keeps_the_width(rows, policy, fleet, cause):
    result = run(policy, rows(300), capacity="20/s", startup="60s", **fleet)
    assert result["trace"]["slot_seconds"] == 300
    assert cause in warnings(result)[0]
    assert "--slot 5m" in result["repeat"]


def test_a_wait_within_the_slot_is_under_its_width(rows, cli):
    options = ["--capacity", "200/s", "--initial", "auto", "--idling"]
    printed = cli("eval", HPA, "--trace", rows(15), *options).stdout
    assert "under 15 s" in printed
    assert " 0 s" not in printed


@pytest.mark.parametrize("slot", [1, 7, 15, 45, 120])
def test_counts_are_spread_evenly(rows, slot):
    rates = (40, 3, 0, 150, 7, 40)
    trace = adversary.read_trace(rows(60, rates), slot=slot)
    expected = Counter()
    for second in range(360):
        expected[second // slot] += rates[second // 60]
    assert list(trace.arrivals) == list(expected.values())
    assert any("spread evenly" in notice for notice in trace.notices) == (slot < 60)
    assert with_width(adversary.read_trace("rows.csv"), slot * 10**9) == trace


@pytest.mark.parametrize("slot", [1, 2, 7, 60])
def test_requests_are_binned_again_from_their_own_times(here, slot):
    rng = random.Random(slot)
    times = sorted(1772409600 + 20_000 * rng.random() for _ in range(500))
    (here / "log.csv").write_text("timestamp\n" + "".join(f"{time:.3f}\n" for time in times))
    default = adversary.read_trace("log.csv")
    assert default.slot_seconds == 15
    assert with_width(default, slot * 10**9) == adversary.read_trace("log.csv", slot=slot)
