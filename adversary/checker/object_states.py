"""The check that an object decides as a certificate's table does, whatever its states are called.

An object's states are numbered in the order in which they are met, so the saved numbers are mere
names. Table and object are therefore walked together from their starts.
"""

from collections import defaultdict

from adversary.checker.model import Player, require
from adversary.saved.documents import CertificateJson
from sim.inputs import Inputs

_SPARE_PAIRS = 2000


class Unlisted(Exception):
    """An early certificate took no notice of `self`, and the states there are too many to walk."""


def check_renumbered(tables: CertificateJson, actual: Player) -> None:
    inputs = tuple(tables.get("inputs", ()))
    require(actual.inputs == inputs, "The policy reads other inputs than the saved ones.")
    rows = defaultdict(list)
    for n, s, name, count, following, *seen in tables["decisions"]:
        rows[tuple(name)].append((n, s, Inputs(*seen or (0, s)), count, tuple(following)))
    pending = [(tuple(tables["policy_states"][0][2]), actual.memory)]
    paired, most = set(pending), 4 * len(rows) + _SPARE_PAIRS
    for name, memory in pending:
        for n, s, given, saved, following in rows.get(name, ()):
            count, kept = actual.decide(n, s, memory, given)
            agrees = count == saved
            require(agrees, f"At n={n}, s={s} the policy does not decide as the certificate says.")
            if (following, kept) not in paired:
                paired.add((following, kept))
                pending.append((following, kept))
        if len(paired) > most:
            require(len(name) < len(memory), "The policy has far more states than the certificate.")
            raise Unlisted
