import os
import resource

import pytest

import adversary
from adversary.compute import machine
from adversary.compute.machine import Machine, make_machine

G = 2**30


@pytest.mark.parametrize(
    ("given", "limit"),
    [("8G", 8 * G), ("512m", G // 2), ("1.5 GiB", 3 * G // 2), ("2GB", 2 * G), (G, G), (4e9, 4e9)],
)
def test_a_limit_is_read_with_its_unit(given, limit):
    assert make_machine(memory_limit=given).limit == limit


@pytest.mark.parametrize("given", ["lots", "-1G", "8", 0, True, float("inf"), "10M", "8X"])
@pytest.mark.parametrize("command", [adversary.search, adversary.prove, adversary.leaderboard])
def test_a_bad_limit_is_refused(command, given):
    with pytest.raises(adversary.InputError, match=r"--memory-limit.*8G"):
        command("lg", memory_limit=given)


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/pod/app",
            {"pod/memory.max": G, "pod/app/memory.max": "max", "cpu.max": "5000 10000"},
        ),
        (
            "4:memory:/elsewhere\n3:cpu,cpuacct:/",
            {
                "memory/memory.limit_in_bytes": G,
                "cpu,cpuacct/cpu.cfs_quota_us": 10000,
                "cpu,cpuacct/cpu.cfs_period_us": 10000,
            },
        ),
    ],
)
def test_the_defaults_follow_the_container(groups, files, tmp_path, monkeypatch):
    for name, text in {**files, "cgroup": groups}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_PROC", tmp_path)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    assert machine.default_limit.__wrapped__() == 3 * G // 4
    assert make_machine(jobs=4).cores == 1


def test_the_defaults_follow_ulimit_and_the_affinity(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_PROC", tmp_path)
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (G, G))
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 3, 4}, raising=False)
    assert machine.default_limit.__wrapped__() == 3 * G // 4
    assert [make_machine(jobs).cores for jobs in (None, 2, 8)] == [3, 2, 3]


@pytest.mark.parametrize("repeatable", [False, True])
@pytest.mark.parametrize("limit", [G // 2, 3 * G, 64 * G])
def test_cells_together_stay_within_the_machine(limit, repeatable):
    whole = Machine(8, limit)
    shares = [whole.among(workers, repeatable) for workers in (1, 2, 3, 8)]
    assert all(n * each.memory <= whole.memory and n * each.cores <= 8 for each, n in shares)
    assert not repeatable or len({each.memory for each, _ in shares}) == 1


def test_a_problem_beyond_the_limit_is_refused_by_name():
    with pytest.raises(adversary.TooLarge, match=r"0.391G of memory.*--memory-limit"):
        adversary.search("lg", slots=400, peak=40, method="exact", time=1e4, memory_limit="400M")
