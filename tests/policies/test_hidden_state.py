"""State outside `memory` and `self` is refused by name, and what is no state keeps its proof."""

import functools
import re
import shutil

import pytest

import adversary
from adversary import Model, PolicyError
from policies.loading.source_file import namespace, read_source
from tests.support import ROOT

FORMS = str(ROOT / "tests" / "policies" / "hidden_forms.py")
RELEASED = ROOT / "tests" / "samples" / "e920323"
MODEL, ARRIVALS = Model(4), [1, 2, 1, 0, 3, 0, 2, 2, 0, 1]


def members():
    return namespace(read_source(FORMS))


STATEFUL = [name for name in members() if re.match(r"in_|OnIts|InIts|Aliasing", name)]
STATELESS = [
    *("counting", "logging_calls", "counting_on_an_object", "caching", "reading_tables"),
    *("calling_a_library", "CountingOnItsClass", "reading_library_objects"),
    "counting_in_other_styles",
]
# Their state cannot be put back, or is first seen after a call has changed it.
IRREVERSIBLE = {"in_context", "in_iterator", "in_cached_list"}


def refusal(policy):
    return f"(?s)keeps state in {re.escape(policy.__doc__)}.*memory="


@functools.cache
def ratio_of(name):
    return adversary.prove(members()[name], MODEL, peak=3).upper


@pytest.mark.parametrize("name", STATEFUL)
def test_it_is_refused_by_name_from_python_and_from_the_command(name, cli):
    policy = members()[name]
    for out in (None, "run", None):  # a refusal must not leave the state saturated for the next
        with pytest.raises(PolicyError, match=refusal(policy)):
            adversary.prove(policy, MODEL, peak=3, out=out)
        policy = members()[name] if name == "in_context" else policy
    for out in ([], ["--out", "other"]):
        words = "prove", f"{FORMS}:{name}", "--alpha", 4, "--peak", 3, "--require-proof", *out
        assert re.search(refusal(policy), cli(*words, status=2).stderr)


@pytest.mark.parametrize("name", sorted({*STATEFUL} - IRREVERSIBLE))
def test_one_run_is_that_of_the_twin_and_leaves_the_state_as_it_was(name, tmp_path):
    policy, expected = members()[name], adversary.evaluate(members()["twin"], ARRIVALS, MODEL)
    for _ in range(2):
        result = adversary.evaluate(policy, ARRIVALS, MODEL)
        assert result.policy_servers == expected.policy_servers
        assert f"keeps state in {policy.__doc__}" in " ".join(result.notices)
    adversary.evaluate(f"{FORMS}:{name}", ARRIVALS, MODEL, out=tmp_path)
    assert adversary.verify(tmp_path, f"{FORMS}:{name}").discrepancy is None


@pytest.mark.parametrize("name", STATELESS)
def test_what_is_never_read_or_never_changed_keeps_its_proof(name, tmp_path):
    proof = adversary.prove(f"{FORMS}:{name}", MODEL, peak=3, out=tmp_path)
    assert (proof.proved, proof.upper, proof.notices) == (True, ratio_of("plain"), ())
    assert adversary.verify(tmp_path, f"{FORMS}:{name}").discrepancy is None
    assert adversary.prove(f"{FORMS}:{name}", MODEL, peak=3, out=tmp_path).upper == proof.upper


def test_a_log_is_left_for_the_user_to_read():
    scope = members()
    adversary.evaluate(scope["logging_calls"], [2], MODEL)
    assert scope["LOG"][0] == (2, "up")


@pytest.mark.parametrize(
    "words",
    [
        "search --slots 6",
        "search --slots 6 --method exact",
        "search --slots 6 --method heuristic --trials 8",
        "search --slots 6 --max-wait 50",
        "leaderboard --slots 6",
        "leaderboard --any-length",
        "tune --vary wait=1:9 --slots 70 --trials 2",
    ],
)
def test_every_command_that_makes_many_runs_refuses_it(words, cli):
    command, *options = words.split()
    limits = "--alpha", 4, "--idling", "--peak", 2
    said = cli(command, f"{RELEASED}/stateful.py:cooldown", *options, *limits, status=2).stderr
    assert "keeps state in SPARE" in said


def test_a_leaderboard_fails_that_row_alone():
    scope = members()
    policies = [scope["in_global"], scope["InItsGlobal"], scope["twin"]]
    rows = adversary.leaderboard(policies, alphas=[1, 4], peak=3, any_length=True, jobs=2).rows
    assert {row.policy for row in rows if not row.error} == {"twin"}
    assert scope["SEEN"] is False


def test_a_randomised_or_stochastic_policy_is_refused_too():
    seen = []

    def drawing(n, s, alpha, rng):
        seen.append(n)
        return n if len(seen) < 10**6 else rng.random()

    def speed(n, rate, alpha):
        seen.append(n)
        return n if len(seen) < 10**6 else 1

    with pytest.raises(PolicyError, match="keeps state in seen"):
        adversary.evaluate(drawing, [1])
    with pytest.raises(PolicyError, match="keeps state in seen"):
        adversary.stochastic(speed, 2)


def test_a_latch_that_the_user_has_set_is_named_above_the_result():
    policy = members()["in_global"]
    policy(3, 0, 4)
    assert "can assign SEEN, which is True now" in adversary.prove(policy, MODEL, peak=3).notices[0]


def test_a_rare_draw_from_a_generator_of_its_own_is_noticed(here):
    (here / "p.py").write_text(
        "import random\nCOINS = random.Random(0)\n"
        "def f(n, s, alpha): return n + (n == 3 and COINS.random() < 1e-12)"
    )
    with pytest.raises(PolicyError, match=r"draws from COINS.*`rng`"):
        adversary.prove("p.py:f", MODEL, peak=3)


# A timer in a file, which no look at the variables can see.
ON_DISK = """\
import pathlib
FILE = pathlib.Path("timer")
FILE.write_text("0")
def f(n, s, alpha):
    spare = int(FILE.read_text()) + 1 if n < s else 0
    FILE.write_text(str(spare))
    return n if spare >= WAIT else max(n, s)
WAIT = int(pathlib.Path("wait").read_text())
"""


def test_a_value_that_differs_with_each_load_does_not_stop_a_resume(here):
    (here / "p.py").write_text(
        "import time, uuid\nSTART, ID, LOG = time.time(), uuid.uuid4().hex, []\n"
        "def f(n, s, alpha): LOG.append((ID, time.time() - START)); return n"
    )
    assert all(adversary.prove("p.py:f", peak=1, out="run").proved for _ in range(2))


def test_long_walks_find_a_timer_that_is_kept_out_of_sight(here):
    (here / "p.py").write_text(ON_DISK)
    (here / "wait").write_text("400")
    model = Model(4, idling=True)
    with pytest.raises(PolicyError, match=r"cannot be followed.* in slot 40\d of a run"):
        adversary.prove("p.py:f", model, peak=2)
    (here / "q.py").write_text("def f(n, s, alpha): return max(n, s)")
    adversary.prove("q.py:f", model, peak=2, out="run")
    assert "of a long run" in adversary.verify("run", "p.py:f").discrepancy


@pytest.mark.parametrize(
    ("run", "name", "variable"),
    [
        ("cooldown", "cooldown", "SPARE"),
        ("high-water", "high_water", "HIGH"),
        ("latch", "latch", "SEEN"),
        ("search", "latch", "SEEN"),
        ("leaderboard", "high_water", "HIGH"),
    ],
)
def test_the_false_proofs_of_an_earlier_release_are_rejected(run, name, variable, here, cli):
    shutil.copy(RELEASED / "stateful.py", here)
    shutil.copytree(RELEASED / f"false-{run}", "run")
    said = cli("verify", "run", "--policy", f"stateful.py:{name}", status=1).stderr
    assert f"keeps state in {variable}" in said
    again = adversary.load("run").to_json()["repeat"].split()[1:]
    assert f"keeps state in {variable}" in cli(*again, "--out", "run", status=2).stderr
