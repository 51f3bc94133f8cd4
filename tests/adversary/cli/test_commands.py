import json
import shlex
import subprocess
import sys

import pytest

from adversary.cli import main
from tests.support import ROOT

MINE = """\
def patient(n, s, alpha, share=0.5):
    print("thinking")
    return max(s, share * n)

def broken(n, s, alpha):
    return n / (n - 3)

def silent(n, s, alpha):
    n + 1

def clocked(n, s, alpha, memory=(0,)):
    memory[0] += 1
    return n

def swapped(s, n, alpha):
    return n
"""


@pytest.fixture(autouse=True)
def files(here):
    (here / "mine.py").write_text(MINE)
    (here / "typo.py").write_text("def f(n, s, alpha)\n    return n\n")
    (here / "load.csv").write_text("time,jobs\n0,4\n15,0\n30,9\n45,2\n")


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("search qaud", "Did you mean 'quad'"),
        ("search quad:bta=2", "Did you mean 'beta'"),
        ("search quad:beta=nan", "finite number"),
        ("search none.py:f", "does not exist"),
        ("search mine.py:patiant", "Did you mean 'patient'"),
        ("search mine.py", "FILE.py:FUNCTION"),
        ("search typo.py:f", "typo.py, line 1"),
        ("search mine.py:broken", "line 6: return n / (n - 3)"),
        ("search mine.py:silent", "returned None"),
        ("search mine.py:swapped", "order is (n, s, alpha)"),
        ("search lg --alpha 0", "divides by alpha"),
        ("search alg1", "stochastic"),
        ("search lg --slots 2000000", "200,000"),
        ("search lg --alpha -1", "alpha must be"),
        ("search lg --alpha nan", "alpha must be"),
        ("search lg --floor 9", "--floor 9 is above --peak 8"),
        ("search lg --peak 0", "--peak"),
        ("search lg --time 1 --trials 1", "not both"),
        ("search lg --method exact --trials 5", "no trials"),
        ("search lg --job-size 0", "job size"),
        ("prove lg --job-size 500", "joint states"),
        ("prove lg --job-size 1000 --peak 1000000000000", "joint states"),
        ("search lg --job-size 1000 --peak 100000 --method exact", "joint states"),
        ("search lg --jobs 0", "--jobs"),
        ("search lg --slot 15s", "--slots"),
        ("search lg --within 20%", "--around"),
        ("search lg --around load.csv --within 20", "20%"),
        ("search lg --around load.csv --within 20% --peak 5", "slot 3"),
        ("search lg --around load.csv --within 20% --slots 9", "contradicts"),
        ("search lg --out mine.py", "is a file"),
        ("eval lg", "--arrivals or --trace"),
        ("eval lg --arrivals 3,-1", "'-1'"),
        ("eval lg --arrivals 0,0", "no job"),
        ("eval lg --trace none.csv", "none.csv"),
        ("leaderboard --any-length --slots 9", "cannot go with --slots"),
        ("leaderboard --any-length --trials 9", "no --method or --trials"),
        ("leaderboard --peak 2,2.5", "--peak must be a whole number"),
        ("leaderboard --alpha 1,x", "'x'"),
        ("leaderboard --trace load.csv --time 3", "--trace fixes"),
        ("tune gamma --vary gamma", "NAME=LOW:HIGH"),
        ("stochastic alg1 --rate 0", "rate"),
        ("stochastic alg1 --rate 2 --idling", "search"),
        ("verify nowhere", "does not exist"),
        ("verify .", "no result.json"),
    ],
)
def test_bad_input_gets_exit_2_and_one_message(cli, command, said):
    result = cli(*command.split(), status=2)
    assert said in result.stderr
    assert result.stderr.count("Error: ") - result.stderr.count("DivisionError: ") == 1
    assert not result.stdout


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        (
            "eval lg --arrivals 3,0,0",
            "arrivals policy_servers offline_servers policy_cost offline_cost "
            "offline_lower_bound ratio unbounded",
        ),
        ("eval hpa --trace load.csv --idling --energy 0.5", "ratio trace"),
        (
            "search mine.py:patient:share=0.3 --slots 9 --job-size 2 --peak 2",
            "ratio method optimal",
        ),
        ("search lg --around load.csv --within 25% --max-step 9", "ratio changes"),
        ("prove lg --peak 3 --floor 1", "ratio lower upper proved lead_in cycle unbounded"),
        ("leaderboard lg full --alpha 2,0.5 --slots 5", "rows"),
        ("leaderboard lg full --alpha 2 --peak 2,1 --slots 5", "rows peaks"),
        ("leaderboard lg --peak 2 --any-length", "rows"),
        ("tune gamma --vary gamma=0:1 --peak 1 --any-length --trials 2", "params ratio"),
        ("leaderboard lg keda --trace load.csv --slot 30s", "rows"),
        ("tune gamma --vary gamma=0:1 --slots 5 --trials 4", "params ratio default_ratio"),
        ("stochastic alg2 --rate 2:4 --switching quadratic", "cost simulated interval"),
    ],
)
def test_json_is_what_is_saved_and_its_command_repeats_it(cli, here, command, keys):
    printed = cli(*command.split(), "--json", "--out", "run").json
    assert printed == json.loads((here / "run" / "result.json").read_text())
    assert {"format", *keys.split()} <= printed.keys()
    assert cli(*shlex.split(printed["repeat"])[1:], "--json").json == printed
    assert cli(*command.split()).stdout.strip()


def test_a_trace_is_announced_on_standard_error_and_can_be_piped(cli):
    result = cli("eval", "lg", "--trace", "-", "--json", stdin="3\n0\n0\n3\n")
    assert result.json["arrivals"] == [3, 0, 0, 3]
    assert "4 slots" in result.stderr


def test_max_ratio_gates(cli):
    cli("search", "lg", "--max-ratio", 7.73)
    assert "7.72826" in cli("search", "lg", "--max-ratio", 7.72, status=1).stderr
    cli("prove", "fraction:share=0", "--max-ratio", 99, status=1)
    cli("leaderboard", "lg", "mine.py:broken", "--slots", 4, "--max-ratio", 99, status=1)


def test_a_gate_that_passes_unproved_says_so_and_require_proof_fails_it(cli):
    proved = ["prove", "lg", "--peak", 3, "--require-proof"]
    assert "Warning" not in cli(*proved, "--max-ratio", 12).stderr
    cli(*proved)
    cli(*proved, "--max-ratio", 11, status=1)
    cli("prove", "fraction:share=0", "--require-proof", status=1)
    unproved = ["prove", "mine.py:clocked", "--peak", 1, "--time", 0.3]
    passed = cli(*unproved, "--max-ratio", 99)
    assert "NOT PROVED" in passed.stderr
    assert "no upper bound" not in passed.stdout.splitlines()[1]
    assert "does not pass --require-proof" in cli(*unproved, "--require-proof", status=1).stderr
    assert "only within --slots" in cli("search", "lg", "--max-ratio", 8).stderr
    guessed = ["--method", "heuristic", "--trials", 1, "--max-ratio", 99]
    assert "NOT PROVED" in cli("search", "mine.py:clocked", *guessed).stderr


def test_verify_says_what_it_checked_and_exits_1_on_a_change(cli, here):
    cli("eval", "mine.py:patient", "--arrivals", "3,0,0", "--out", "run")
    assert "Not checked: That the saved decisions" in cli("verify", "run").stdout
    assert (
        "by running mine.py:patient" in cli("verify", "run", "--policy", "mine.py:patient").stdout
    )
    result = here / "run" / "result.json"
    result.write_text(result.read_text().replace('"policy_cost": 68', '"policy_cost": 69'))
    assert (
        "policy_cost is saved as 69" in cli("verify", "run", "--json", status=1).json["discrepancy"]
    )


def test_policies_lists_parameters(cli):
    listed = {
        policy["name"]: policy["params"] for policy in cli("policies", "--json").json["policies"]
    }
    assert (listed["quad"], listed["lg"]) == ({"beta": 2.177}, {})
    assert "ray-serve" in cli("policies").stdout


def test_help_imports_nothing_heavy():
    code = (
        "import sys, adversary.cli; print({'numpy', 'numba', 'rich', 'optuna'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"


@pytest.mark.parametrize("name", main.commands)
def test_help_opens_with_two_examples_that_parse_and_groups_the_options(cli, name):
    shown = cli(name, "--help").stdout
    examples = shown.partition("Examples:\n")[2].partition("\n\n")[0].splitlines()
    assert len(examples) == 2
    for example in examples:
        main.commands[name].make_context(name, shlex.split(example)[2:])
    assert max(group.count("\n  -") for group in shown.split("\n\n")) <= 12


def test_stochastic_offers_no_option_that_it_refuses(cli):
    shown = cli("stochastic", "--help").stdout
    for option in ("--job-size 2", "--idling", "--capacity 2", "--initial 2"):
        cli("stochastic", "alg1", "--rate", 2, *option.split(), status=2)
        assert option.split()[0] not in shown
