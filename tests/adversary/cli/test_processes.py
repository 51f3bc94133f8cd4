"""What only real processes can show: signals, worker processes and a cluster."""

import json
import os
import signal
import socket
from pathlib import Path

import pytest

import adversary
from tests.support import wait_for

LONG = ["--method", "heuristic", "--slots", 60, "--peak", 12, "--out", "run", "--json"]
# Fraction keeps it from numba, and its memory sends it to worker processes.
INTERPRETED = """\
from fractions import Fraction

def f(n, s, alpha, memory=(0,)):
    memory[0] = (memory[0] + n) % 3
    return Fraction(n, 2 + memory[0])
"""


def finish(process, status=0):
    output, errors = process.communicate(timeout=300)
    assert process.returncode == status, errors
    assert "Traceback" not in errors
    return json.loads(output) if output else errors


BLOCKED = """\
import threading

def f(n, s, alpha):
    if n == 5:
        threading.Event().wait()
    return n
"""


@pytest.mark.parametrize(
    "words", ["eval p.py:f --arrivals 5", "leaderboard p.py:f lg --slots 4 --peak 5 --jobs 2"]
)
def test_a_policy_that_blocks_ends_in_a_message(words, spawn, here):
    (here / "p.py").write_text(BLOCKED)
    said = finish(spawn(*words.split(), ADVERSARY_POLICY_TIMEOUT="0.3"), status=2)
    assert "p.py:f seems stuck" in said and "line 5" in said


def test_a_policy_that_blocks_the_main_thread_raises(here, monkeypatch):
    (here / "p.py").write_text(BLOCKED)
    (here / "q.py").write_text("def f(n, s, alpha): return n")
    monkeypatch.setenv("ADVERSARY_POLICY_TIMEOUT", "0.3")
    with pytest.raises(adversary.PolicyError, match=r"(?s)seems stuck.*n=5.*line 5"):
        adversary.evaluate("p.py:f", [5])
    adversary.evaluate("q.py:f", [5], out="run")
    assert "Stuck" in adversary.verify("run", "p.py:f").discrepancy


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("policies", 0),
        ("--help", 0),
        ("eval lg --arrivals 3 --json --max-ratio 99", 0),
        ("eval lg --arrivals 3 --max-ratio 1", 1),
        ("eval nothing --arrivals 3", 2),
    ],
)
def test_closed_pipes_do_not_change_the_exit_status(words, status, spawn):
    process = spawn(*words.split())
    process.stdout.close()
    process.stderr.close()
    assert process.wait(300) == status


def test_a_crash_does_not_exit_as_a_failed_gate(spawn, here):
    (here / "p.py").write_text(
        "import adversary.saved.encode\nadversary.saved.encode.witness = None\n"
        "def f(n, s, alpha): return n"
    )
    process = spawn("eval", "p.py:f", "--arrivals", 1)
    assert "Traceback" in process.communicate(timeout=300)[1]
    assert process.returncode == 3


def test_ctrl_c_prints_and_saves_the_best_so_far(spawn, here):
    process = spawn("search", "lg", "--time", 500, *LONG)
    wait_for((here / "run" / "checkpoint.json").exists)
    os.killpg(process.pid, signal.SIGINT)
    printed = finish(process, status=130)
    assert printed == json.loads((here / "run" / "result.json").read_text())
    assert not printed["complete"]
    assert adversary.verify("run").ok


def test_after_kill_9_the_same_command_ends_as_an_unbroken_run(spawn, here):
    command = ["search", "quad-balance", "--trials", 40, *LONG]
    process = spawn(*command)
    wait_for((here / "run" / "checkpoint.json").exists)
    process.kill()
    process.wait()
    assert not json.loads((here / "run" / "result.json").read_text())["complete"]
    assert adversary.verify("run").ok
    unbroken = adversary.search("quad-balance", method="heuristic", slots=60, peak=12, trials=40)
    assert finish(spawn(*command)) == unbroken.to_json()
    assert (here / "run" / "report.html").exists()


def test_files_named_like_our_packages_work_in_worker_processes(spawn, here):
    (here / "policies.py").write_text(INTERPRETED)
    (here / "sim.py").write_text("raise RuntimeError('never imported')")
    printed = finish(spawn("search", "policies.py:f", "--trials", 8, "--jobs", 2, *LONG))
    alone = adversary.search(
        "policies.py:f", method="heuristic", slots=60, peak=12, trials=8, jobs=1
    )
    assert printed == alone.to_json()


def test_a_compiled_endless_loop_ends_in_a_message(spawn, here):
    (here / "p.py").write_text(
        "def f(n, s, alpha):\n    while n == 11 and s == 2:\n"
        "        s = s * s // 2\n    return n / 2"
    )
    errors = finish(spawn("search", "p.py:f", *LONG, ADVERSARY_POLICY_TIMEOUT="1"), status=2)
    assert "p.py:f seems stuck in an endless loop: it gave no answer at n=11, s=2" in errors


def test_a_cluster_gives_the_local_result_even_if_its_workers_are_killed(
    spawn, here, tmp_path_factory
):
    distributed = pytest.importorskip("distributed")
    elsewhere = tmp_path_factory.mktemp("cluster")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    card = elsewhere / "scheduler.json"
    spawn("scheduler", "--port", 0, "--scheduler-file", card, *local, module="dask", cwd=elsewhere)
    wait_for(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
    address = json.loads(card.read_text())["address"]
    worker = ["worker", address, "--nthreads", 1, "--no-nanny", *local]
    workers = [spawn(*worker, module="dask", cwd=elsewhere) for _ in range(2)]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)

    (here / "p.py").write_text("def f(n, s, alpha, share=0.4):\n    return max(s, share * n)")
    limits = {"slots": 8, "peak": 4}
    for study in (
        lambda **where: adversary.leaderboard(["p.py:f", "lg"], **limits, **where),
        lambda **where: adversary.tune(
            "p.py:f", vary={"share": (0.1, 1)}, trials=6, **limits, **where
        ),
    ):
        assert study(scheduler=address).to_json() == study().to_json()

    def kill_in_turn(news):
        for worker, share in zip(workers, (0.3, 0.6), strict=True):
            if (news.fraction or 0) > share:
                worker.kill()

    search = {"method": "heuristic", "trials": 32, "slots": 40}
    remote = adversary.search("p.py:f", scheduler=address, progress=kill_in_turn, **search)
    assert [worker.wait(10) for worker in workers] == [-signal.SIGKILL] * 2
    assert ["no workers left" in notice for notice in remote.notices] == [True]
    assert remote.to_json() | {"notices": []} == adversary.search("p.py:f", **search).to_json()


def test_an_unreachable_scheduler_is_an_error(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("adversary.compute.cluster._CONNECT_SECONDS", 0.5)
    with pytest.raises(adversary.InputError, match="missing port"):
        adversary.search("lg", scheduler="no-port")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(adversary.InputError, match="Cannot reach"):
            adversary.search("lg", scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")


def test_a_policy_that_kills_its_worker_process_gets_a_message(spawn, here):
    fatal = "    if multiprocessing.parent_process():\n        os._exit(1)\n    return"
    text = "import multiprocessing, os\n" + INTERPRETED.replace("    return", fatal)
    (here / "p.py").write_text(text)
    assert "workers were lost" in finish(spawn("search", "p.py:f", "--jobs", 2, *LONG), status=2)


@pytest.mark.parametrize(
    "ending", ["os._exit(0)", "ctypes.CDLL(None).exit(0)", "os.execlp('true', 'true')"]
)
def test_a_policy_that_ends_the_process_does_not_pass_the_gate(spawn, here, ending):
    (here / "p.py").write_text(f"import ctypes, os\ndef f(n, s, alpha): {ending}")
    process = spawn("eval", "p.py:f", "--arrivals", 1, "--max-ratio", 9)
    assert "ended with status 0 before the command finished" in finish(process, status=2)


def test_what_a_policy_does_at_exit_changes_neither_the_json_nor_the_status(spawn, here):
    (here / "p.py").write_text(
        "import atexit, os\natexit.register(os._exit, 0)\natexit.register(os.write, 1, b'bye')\n"
        "atexit.register(print, 'bye', flush=True)\ndef f(n, s, alpha): return n"
    )
    process = spawn("eval", "p.py:f", "--arrivals", "1,0,1", "--max-ratio", 1.1, "--json")
    assert finish(process, status=1)["ratio"] > 1.1


def test_the_report_is_whole_when_the_command_ends_and_as_python_draws_it(spawn, here):
    finish(spawn("search", "lg", "--json", "--out", "run"))
    adversary.write_report("run", "again")
    names = [path.relative_to("again") for path in Path("again").rglob("*.*")]
    assert len(names) == 5
    for name in names:
        same = Path("run", name).read_bytes() == Path("again", name).read_bytes()
        assert same or (
            name.suffix == ".pdf" and Path("run", name).read_bytes().endswith(b"%%EOF\n")
        )
