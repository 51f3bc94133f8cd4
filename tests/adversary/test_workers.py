"""A batch with a deadline, on each kind of worker."""

import threading
import time
from fractions import Fraction
from types import SimpleNamespace

import pytest

import adversary
from adversary.compute import cluster
from adversary.compute.local_or_cluster import open_workers
from adversary.compute.workers import Workers
from sim import clock

DELAY = 0.2


class Delayed:
    """An item that takes DELAY seconds to reach another process, as if it stood in a queue."""

    def __reduce__(self):
        return time.sleep, (DELAY,)


def seconds_left(item, deadline):
    return deadline - clock.now()


@pytest.fixture
def frozen(monkeypatch):
    """Stop this process's clock at 0, so that only a worker can see that time has passed."""
    time_now = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(clock, "now", lambda: time_now.seconds)
    return time_now


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **options) as local:
        yield local.scheduler_address


@pytest.fixture(params=["loky", "dask"])
def processes(request):
    if request.param == "loky":
        yield Workers(2, "loky")
    else:
        with open_workers(None, request.getfixturevalue("scheduler"), print) as workers:
            yield workers


def test_a_thread_does_not_start_an_item_that_was_drawn_in_time(frozen):
    started, second_runs, over = [], threading.Event(), threading.Event()

    def task(item, deadline):
        started.append(item)
        if item == 1:  # holds one thread, while joblib draws items 2 and 3 for the other
            second_runs.set()
            assert over.wait(60)
        if item == 2:
            assert second_runs.wait(60)
            frozen.seconds = 11.0
            over.set()
        return item

    assert list(Workers(2).map_until(task, range(8), 10.0)) == [0, 1, 2]
    assert sorted(started) == [0, 1, 2]


def test_a_process_does_not_start_an_item_that_reaches_it_late(processes, frozen):
    assert list(processes.map_until(seconds_left, [Delayed()] * 3, DELAY / 2)) == []


def test_the_wait_for_a_process_counts_against_a_task(processes, frozen):
    (left,) = processes.map_until(seconds_left, [Delayed()], 1000.0)
    assert 0 < left < 1000 - DELAY / 2


def test_results_stay_a_prefix_if_a_later_item_overtakes_one_that_is_late(frozen):
    class Overtaking(Workers):
        def map(self, function, items, ordered=True):
            first, second, third = items
            results = function(first), function(third)
            frozen.seconds = 11.0
            return iter([results[0], function(second), results[1]])

    assert list(Overtaking().map_until(lambda item, _: item, "abc", 10.0)) == ["a"]


def test_a_search_has_its_time_although_processes_are_slow_to_load(frozen, monkeypatch):
    class SlowToLoad(Workers):
        def map(self, function, items, ordered=True):
            frozen.seconds = max(frozen.seconds, 100.0)
            for item in items:
                yield function(item)
                frozen.seconds += 1

    def interpreted(n, s, alpha, memory=(0,)):
        return int(Fraction(n, 2)) + 1

    monkeypatch.setattr(Workers, "for_python", lambda *_: SlowToLoad(1, "loky"))
    found = adversary.search(interpreted, method="heuristic", time=2, slots=8, peak=2)
    assert found.to_json()["trials"] == 2


@pytest.mark.parametrize("skew", [-3600, 3600])
def test_a_cluster_keeps_a_deadline_whatever_the_clock_of_the_client(scheduler, monkeypatch, skew):
    wrong = SimpleNamespace(time=lambda: time.time() + skew, monotonic=time.monotonic)
    monkeypatch.setattr(cluster, "time", wrong)
    with open_workers(None, scheduler, print) as workers:
        (left,) = workers.map_until(seconds_left, [None], clock.now() + 1000)
    assert 0 < left < 1001
