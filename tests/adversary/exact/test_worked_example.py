"""The numbers of the worked example in docs/proofs.md are those that `prove` saves."""

import json
import re

import numpy as np
import pytest

import adversary
from tests.support import ROOT

ALPHA = 2
STATES = ["start", "on", "off"]
PAGE = (ROOT / "docs" / "proofs.md").read_text()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The result, the certificate and the potential of the page's command."""
    assert f"adversary prove full --alpha {ALPHA} --peak 1 " in PAGE
    folder = tmp_path_factory.mktemp("example")
    proof = adversary.prove("full", adversary.Model(ALPHA), peak=1, out=folder)
    certificate = json.loads((folder / "certificate.json").read_text())
    return proof.to_json(), certificate, np.load(folder / "potential.npy")


def section(heading):
    return PAGE.split(f"\n### {heading}")[1].split("\n#")[0]


def table(heading):
    """The rows of a section's table, without its header."""
    return [row.split(" | ") for row in re.findall(r"(?m)^\| (.*) \|$", section(heading))[1:]]


def prose(heading):
    return " ".join(section(heading).split())


def policy_edge(certificate, state, arrivals):
    """The policy's next state and its cost, by the saved decisions."""
    states = certificate["policy_states"]
    (jobs,), s, _, _, started = states[state]
    n = jobs + arrivals
    (servers,) = [row[3] for row in certificate["decisions"] if row[:2] == [n, s]]
    following = [[n - servers], servers, [], -1, started or arrivals > 0]
    return states.index(following), n + ALPHA * abs(servers - s)


def joint_edge(saved, source, arrivals, servers):
    """The joint state that an edge leads to, and the edge as a row of the page."""
    _, certificate, potential = saved
    state, jobs, s = source
    following, policy = policy_edge(certificate, state, arrivals)
    n = jobs + arrivals
    target = following, n - servers, servers
    offline = n + ALPHA * abs(servers - s)
    fall = potential[jobs, s, state] - potential[n - servers, servers, following]
    before, after = (f"({STATES[p]}, {q}, {k})" for p, q, k in (source, target))
    row = before, arrivals, after, policy, offline, 2 * policy - 3 * offline, fall
    return target, list(map(str, row))


def test_the_states(saved):
    result, certificate, potential = saved
    assert (result["lower"], result["upper"], potential.size) == ("3/2", "3/2", 45)
    assert (certificate["backlog_cap"], certificate["server_cap"]) == (4, 2)
    rows = []
    for state, arrivals in np.ndindex(len(certificate["policy_states"]), 2):
        following, cost = policy_edge(certificate, state, arrivals)
        rows.append([STATES[state], str(arrivals), STATES[following], str(cost)])
    assert table("The states") == rows


def test_the_edges_of_one_state(saved):
    source = STATES.index("off"), 1, 0
    rows = [joint_edge(saved, source, a, servers)[1] for a in (0, 1) for servers in range(2 + a)]
    assert table("The edges") == rows


def test_the_worst_cycle(saved):
    result, certificate, _ = saved
    state = 0
    for arrivals in result["lead_in"]:
        state, _ = policy_edge(certificate, state, arrivals)
    offline = result["cycle_offline"]
    first = at = state, offline["queue"][0], offline["servers"][-1]
    rows = []
    for arrivals, servers in zip(result["cycle"], offline["servers"], strict=True):
        at, row = joint_edge(saved, at, arrivals, servers)
        rows.append(row)
    assert at == first
    assert table("The worst cycle") == rows
    lead_in, cycle = (" ".join(map(str, result[key])) for key in ("lead_in", "cycle"))
    policy_cost, offline_cost = (sum(int(row[k]) for row in rows) for k in (3, 4))
    text = prose("The worst cycle")
    assert f"the lead-in {lead_in}, the tool reports the cycle {cycle}." in text
    assert f"the policy {policy_cost} and the offline schedule {offline_cost}." in text


def test_the_potential(saved):
    *_, potential = saved
    shown = np.full(potential.shape, np.nan)
    for states, servers, *values in table("The potential"):
        for state in states.split(", "):
            shown[:, int(servers[0]), STATES.index(state)] = list(map(int, values))
    assert np.array_equal(shown, potential)
