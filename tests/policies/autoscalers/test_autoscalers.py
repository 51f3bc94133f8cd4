"""The autoscalers against examples from their own documentation (see docs/autoscalers.md)."""

import pytest

from policies.autoscalers import AUTOSCALERS
from policies.loading.specs import ceiling, load
from sim.errors import PolicyError
from sim.model import Model
from sim.simulate import simulate
from tests.policies.autoscalers.driving import IDLING, answers, bursts, runs, states

TIMED = [name for name in AUTOSCALERS if name != "delayed-off"]


@pytest.mark.parametrize(
    ("per_pod", "replicas"), [(200, 20), (50, 5), (110, 10), (90, 10), (111, 12), (89, 9)]
)
def test_hpa_doubles_at_200m_halves_at_50m_and_ignores_ten_percent(per_pod, replicas):
    assert answers("hpa:target=100", [10 * per_pod], servers=10) == [replicas]


def test_hpa_with_five_percent_tolerance_scales_only_above_105():
    spec = "hpa:target=100,tolerance=0.05"
    assert answers(spec, [1050, 1060], servers=10) == [10, 11]


def test_hpa_holds_the_highest_recommendation_of_five_minutes():
    assert runs("hpa", [4, 0, 0, 2] + [0] * 26) == [(4, 20), (2, 3), (1, 7)]
    assert runs("hpa:stabilization=60", [4] + [0] * 5) == [(4, 4), (1, 2)]


def test_hpa_growth_is_limited_in_each_sync():
    assert answers("hpa", [50] * 5) == [4, 8, 16, 32, 50]
    assert answers("hpa:behavior=true", [50] * 5) == [5, 10, 20, 40, 50]
    assert answers("hpa:slot=60", [50]) == [32]
    assert runs("hpa:slot=5", [50] * 7) == [(4, 3), (8, 3), (16, 1)]


def test_hpa_climbs_to_a_past_peak_only_without_a_behavior_block():
    assert answers("hpa", [20, 0, 0, 0]) == [4, 8, 16, 20]
    assert answers("hpa:behavior=true", [20, 0, 0, 0]) == [5, 5, 5, 5]


def test_hpa_has_a_behavior_block_once_its_window_is_set():
    assert answers("hpa:stabilization=60", [20, 0, 0, 0]) == [5, 5, 5, 5]
    for by_flag in ("behavior=false", "revision=1"):
        assert answers(f"hpa:stabilization=60,{by_flag}", [20, 0, 0, 0]) == [4, 8, 16, 20]


def test_hpa_takes_80_pods_down_by_10_percent_or_4_pods_a_minute():
    spec = "hpa:stabilization=0,down_pods=4,down_pods_period=60,down_percent=10"
    spec += ",down_percent_period=60,slot=60"
    falling = [72, 64, 57, 51, 45, 40, 36, 32, 28, 24, 20, 16, 12, 10]
    assert answers(spec, [10] * 14, servers=80) == falling
    assert answers(f"{spec},down_select=min", [10] * 3, servers=80) == [76, 72, 68]
    assert answers("hpa:down_select=disabled", [10] * 30, servers=80) == [80] * 30


def test_keda_gives_30_messages_3_pods_at_a_queue_length_of_10():
    assert answers("keda:target=10", [30] * 3) == [1, 3, 3]


def test_keda_activation_is_strict_and_overrules_the_hpa():
    spec = "keda:target=10,activation=50"
    assert answers(spec, [40, 40, 50, 50, 51]) == [0, 0, 0, 0, 1]
    assert runs(spec, [51] + [40] * 21) == [(1, 1), (4, 19), (0, 2)]


def test_keda_with_a_minimum_is_always_active():
    assert runs("keda:minimum=2,activation=50", [0] * 30 + [3]) == [(2, 30), (3, 1)]


def test_keda_wakes_at_a_poll_and_sleeps_at_the_first_poll_after_the_cooldown():
    assert runs("keda", [0, 1, 1] + [0] * 22) == [(0, 2), (1, 20), (0, 3)]
    assert runs("keda:cooldown=40", [1] + [0] * 5) == [(1, 4), (0, 2)]


def test_keda_with_an_idle_count_of_0_wakes_to_its_minimum():
    assert runs("keda:idle=0,minimum=3", [0, 0, 1] + [0] * 21) == [(0, 2), (3, 20), (0, 2)]


def test_keda_flaps_between_any_other_idle_count_and_its_minimum():
    assert answers("keda:idle=1,minimum=3", [0] * 6, servers=3) == [1, 3, 1, 3, 1, 3]


def test_keda_stops_a_fleet_that_it_finds_idle_unless_it_has_an_initial_cooldown():
    assert answers("keda", [0], servers=1) == [0]
    assert runs("keda:initial_cooldown=60", [0] * 6, servers=1) == [(1, 4), (0, 2)]


def test_keda_does_not_see_jobs_served_between_polls():
    assert runs("keda", [1, 1] + [0, 1] * 10) == [(1, 20), (0, 2)]


def test_keda_starts_all_over_for_a_burst_that_just_misses_the_cooldown():
    def servers(gap):
        return simulate(load("keda").rule(IDLING), [8] + [0] * (gap - 1) + [8], IDLING).servers

    assert 0 not in servers(20)
    assert servers(24)[20:] == [7, 3, 0, 0, 1, 4, 7]


def test_knative_gives_50_requests_5_pods_at_a_target_of_10_within_30_seconds():
    assert answers("knative:target=10,utilization=1,slot=1", [50] * 30)[-1] == 5


def test_knative_aims_at_7_requests_for_a_concurrency_of_10():
    assert answers("knative:target=10", [70] * 8) == [10] * 8
    assert answers("knative", [21]) == [30]


def test_knative_panics_at_twice_the_target_and_calms_after_60_seconds():
    spec, steady = "knative:target=10,utilization=1,slot=2", [100] * 70
    assert max(answers(spec, steady + [190] * 3 + steady)[70:]) == 11
    # One tick of 400 lifts the 6 s mean to 200. Over 60 s later the pods may halve.
    load_test = steady + [400] * 3 + steady
    assert answers(spec, load_test)[70:104] == [20, 30] + [40] * 29 + [20, 10, 10]
    assert answers(f"{spec},revision=1", load_test)[70:103] == [20, 30] + [40] * 28 + [20, 11, 10]


def test_knative_panics_on_a_tenth_of_its_stable_window():
    assert answers("knative:stable_window=600", [20]) == [8]
    for fixed in ("panic_window=6", "panic_share=0.01", "revision=1"):
        assert answers(f"knative:stable_window=600,{fixed}", [20]) == [29]


def test_knative_has_its_activation_scale_whenever_there_is_load():
    assert runs("knative:target=10,activation_scale=3", [1] + [0] * 5) == [(3, 4), (0, 2)]


def test_knative_rates_limit_each_tick():
    spec = "knative:utilization=1,stable_window=2,panic_window=2,grace=0,slot=2"
    assert answers(spec, [0] * 5, servers=20) == [10, 5, 2, 1, 0]
    assert answers(f"{spec},up_rate=2", [20] * 5) == [2, 4, 8, 16, 20]
    assert answers(spec, [5000] * 2) == [1000, 5000]


def test_knative_reaches_zero_after_the_window_the_delay_and_the_retention():
    spec, one = "knative:utilization=1", [1] + [0] * 9
    assert runs(spec, one) == [(1, 4), (0, 6)]
    assert runs(f"{spec},down_delay=60", one) == [(1, 7), (0, 3)]
    assert runs(f"{spec},retention=45", one) == [(1, 7), (0, 3)]


def test_knative_waits_out_its_grace_only_if_the_activator_has_left_the_path():
    spec, one = "knative:utilization=1", [1] + [0] * 9
    for leaves in ("burst_capacity=0", "target=300", "revision=1"):
        assert runs(f"{spec},{leaves}", one) == [(1, 6), (0, 4)]
    assert runs(f"{spec},target=300,burst_capacity=-1", one) == [(1, 4), (0, 6)]


def test_knative_wakes_between_ticks():
    assert answers("knative:slot=0.1", [0, 0, 0, 1]) == [0, 0, 0, 1]


def test_celery_with_autoscale_10_3_keeps_3_and_grows_to_10():
    assert answers("celery:maximum=10,minimum=3", [0, 5, 50, 0, 0, 0]) == [3, 5, 10, 10, 3, 3]


def test_celery_times_from_the_last_scale_up_not_from_the_last_job():
    assert runs("celery:slot=1", [5] + [0] * 30) == [(5, 30), (0, 1)]
    assert runs("celery:slot=1", [5] * 100 + [0]) == [(5, 100), (0, 1)]


def test_celery_5_7_also_times_from_the_last_task_received():
    backlogs = [8, 1, 1, 1, 1, 1, 0, 0]
    assert answers("celery", backlogs) == [8, 8, 1, 1, 1, 1, 0, 0]
    for version in ("5.7", "5.7.0", "5.10", "6"):
        assert answers(f"celery:version={version}", backlogs) == [8] * 7 + [0]


def test_dask_asks_for_enough_workers_to_meet_the_target_duration():
    assert answers("dask:slot=0.5,target_duration=20", [100]) == [3]
    assert answers("dask:slot=1", [100]) == [20]
    assert answers("dask:slot=1,job_size=2", [100]) == [40]
    assert answers("dask:slot=60", [3]) == [3]
    assert answers("dask:slot=1,minimum=10,maximum=100", [0, 9000]) == [10, 100]


def test_dask_closes_only_workers_found_idle_three_times_in_a_row():
    assert answers("dask:slot=1", [50, 10, 4, 4, 4, 0, 0, 4, 0, 0, 0]) == [10] * 4 + [4] * 6 + [0]
    assert runs("dask:slot=0.25", [20] + [0] * 13) == [(1, 12), (0, 2)]


def test_dask_does_not_count_on_workers_that_were_taken_away():
    decide, memory, _ = load("dask:slot=1").rule(Model())
    _, memory = decide(50, 0, memory)
    assert decide(0, 10, memory)[0] == 0
    assert decide(10, 0, decide(0, 10, memory)[1])[0] == 2


def test_ray_serve_matches_replicas_to_users_at_a_target_of_1():
    spec = "ray-serve:target=1,minimum=0,maximum=200"
    assert runs(spec, [0, 0] + [30] * 8) == [(0, 2), (1, 3), (30, 5)]


def test_ray_serve_waits_30_seconds_to_grow_and_600_to_shrink():
    assert runs("ray-serve:slot=1", [90] * 32) == [(1, 31), (45, 1)]  # the mean rises after 1 s
    assert runs("ray-serve:slot=1", [0] * 601, servers=6) == [(6, 600), (1, 1)]
    assert runs("ray-serve:revision=1", [12] * 3 + [0] * 42) == [(1, 2), (6, 41), (1, 2)]


def test_ray_serve_sees_a_burst_that_a_mean_of_whole_slots_misses():
    assert max(answers("ray-serve", [4, 3, 2, 1, 0])) == 2
    assert answers("ray-serve:slot=60", [12, 0, 0]) == [1, 6, 6]
    assert answers("ray-serve:slot=60,revision=1", [12, 0, 0]) == [1, 1, 1]


def test_ray_serve_scales_the_gap_by_its_factors_and_shrinks_by_at_least_one():
    spec = "ray-serve:slot=1,look_back=0,interval=1,up_delay=0,down_delay=0,target=1"
    assert answers(f"{spec},up_factor=0.5", [17] * 5) == [9, 13, 15, 16, 17]
    assert answers(f"{spec},down_factor=0.2", [1] * 6, servers=11) == [9, 8, 7, 6, 5, 4]
    assert answers("ray-serve:minimum=0,up_factor=3", [1]) == [3]


def test_ray_serve_starts_the_delay_again_after_a_reversal():
    spec = "ray-serve:look_back=0,interval=1"
    assert answers(spec, [8, 8, 0, 8, 8, 8], servers=2) == [2, 2, 2, 2, 2, 4]
    assert runs(spec, ([0] * 40 + [4]) * 2, servers=2) == [(2, 82)]


def test_ray_serve_reaches_zero_only_from_one_replica():
    assert runs("ray-serve:minimum=0", [0] * 83, servers=5) == [(5, 40), (1, 41), (0, 2)]
    assert runs("ray-serve:minimum=0,zero_delay=30", [0] * 44, servers=5) == [
        (5, 40),
        (1, 3),
        (0, 1),
    ]


def test_ray_serve_is_not_at_zero_with_a_job_that_comes_as_its_delay_ends():
    spec = "ray-serve:minimum=0,zero_delay=30"
    assert answers(spec, [0, 0, 0], servers=1) == [1, 1, 0]
    assert answers(spec.replace("30", "15"), [0, 1], servers=1) == [1, 1]


@pytest.mark.parametrize("wait", [0, 1, 4, 32])
def test_delayed_off_equals_a_timer_on_every_server(wait):
    backlogs, idle, expected = bursts(wait), [], []
    for n in backlogs:
        idle = [0] * n + [slots + 1 for slots in sorted(idle)[n:] if slots < wait]
        expected.append(len(idle))
    assert answers(f"delayed-off:wait={wait}", backlogs) == expected


@pytest.mark.parametrize("slot", [0.1, 1, 15, 60])
@pytest.mark.parametrize(("name", "seconds"), [("hpa", 300), ("keda", 300), ("ray-serve", 600)])
def test_a_hold_lasts_as_many_seconds_at_any_slot_width(name, seconds, slot):
    busy = round(240 / slot)
    after = answers(f"{name}:slot={slot}", [4] * busy + [0] * round(700 / slot))[busy:]
    assert sum(count > 1 for count in after) * slot == pytest.approx(seconds, abs=max(30, slot))


@pytest.mark.parametrize("name", TIMED)
def test_delays_of_seconds_vanish_in_slots_of_an_hour(name):
    policy = load(name)
    share = policy.params.get("target", 1) * policy.params.get("utilization", 1)
    floor = policy.params["minimum"]
    assert answers(f"{name}:slot=3600", [0, 42, 0]) == [floor, round(42 / share), floor]


@pytest.mark.parametrize("idling", [False, True])
@pytest.mark.parametrize(
    "spec", ["delayed-off"] + [f"{name}:slot={slot}" for name in TIMED for slot in (0.1, 15, 3600)]
)
def test_no_job_waits_for_ever(spec, idling):
    rule = load(spec).rule(Model(idling=idling))
    for arrivals in ([1], [0, 1], [0, 0, 0, 9], [3] + [0] * 22 + [1], bursts(1, 60)):
        for job_size in (1, 3):
            assert simulate(rule, arrivals, Model(job_size=job_size)).finishes


@pytest.mark.parametrize("name", AUTOSCALERS)
def test_a_quiet_spell_leaves_no_trace_in_memory(name):
    at_rest = set(states(name, [0] * 4))
    assert len(at_rest) <= 2  # the two phases of KEDA's polls and of Ray Serve's reports
    assert list(states(name, bursts(2) + [0] * 90))[-1] in at_rest


def test_a_window_forgets_what_a_later_peak_hides():
    assert list(states("hpa", [1, 3, 2, 4]))[-1] == list(states("hpa", [2, 1, 1, 4]))[-1]


def test_a_policy_knows_its_maximum():
    assert ceiling(load("keda")) == (100, "maximum= of keda")
    assert ceiling(load("hpa")) is ceiling(load("lg")) is ceiling(load("delayed-off")) is None


@pytest.mark.parametrize(
    ("spec", "superseded"),
    [("knative", True), ("ray-serve", True), ("hpa:stabilization=60", True)]
    + [(name, False) for name in ("hpa", "keda:cooldown=60", "celery", "hpa:behavior=true")],
)
def test_revision_1_is_superseded_only_where_the_rule_was_corrected(spec, superseded):
    assert load(spec).revised(1).is_superseded(Model()) == superseded
    assert not load(spec).is_superseded(Model())


@pytest.mark.parametrize(
    ("spec", "message"),
    [(f"{name}:slot=0", "slot must be a finite number above 0") for name in TIMED]
    + [(f"{name}:minimum=5,maximum=2", "maximum=2 is below minimum=5") for name in TIMED]
    + [
        ("hpa:target=0", "target must be a finite number above 0"),
        ("hpa:minimum=0", "minimum must be a whole number of at least 1"),
        ("hpa:maximum=1e30", "must be at most 1e"),
        ("hpa:stabilization=1e6", "the limit is 4,096. Lower stabilization"),
        ("hpa:sync=1e-30", "Lengthen it"),
        ("hpa:metric=rps", "no metric 'rps'. Choose from: backlog, rate, cpu"),
        ("hpa:metric=cpu,target=60", "such as target=0.6"),
        ("hpa:second_metric=cpu,second_target=60", "such as second_target=0.6"),
        ("hpa:target_type=values", "Did you mean 'value'"),
        ("hpa:up_select=most", "no up_select 'most'"),
        ("hpa:up_pods=0", "Set one, or up_select=disabled"),
        ("hpa:up_more=4", "such as 10/60"),
        ("hpa:down_pods=1,down_pods_period=1e9", "Lower the periods"),
        ("hpa:behavior=false,up_window=60", "part of behavior"),
        ("hpa:revision=4", "revision must be from 1 to 3"),
        ("keda:idle=0", "idle=0 must be below minimum=0"),
        ("celery:version=new", "such as 5.7"),
        ("ray-serve:up_factor=0", "up_factor must be a finite number above 0"),
        ("keda:cooldown=-1", "cooldown must be a finite number of at least 0"),
        ("keda:cooldown=1e30", "Shorten it"),
        ("keda:polling=0", "polling must be a finite number above 0"),
        ("knative:utilization=70", "such as 0.7"),
        ("knative:down_rate=1", "must be above 1"),
        ("knative:panic_window=90", "must not exceed stable_window=60"),
        ("dask:wait_count=0", "wait_count must be a whole number of at least 1"),
        ("ray-serve:target=-2", "target must be a finite number above 0"),
        ("delayed-off:wait=1.5", "wait must be a whole number"),
        ("delayed-off:wait=1e12", "Lower wait"),
    ],
)
def test_a_bad_parameter_is_named(spec, message):
    with pytest.raises(PolicyError, match=message):
        load(spec).rule(IDLING)
