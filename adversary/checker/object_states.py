"""The check that an object decides as a certificate's table does, whatever its states are called.

An object's states are numbered in the order in which they are met, so the saved numbers are mere
names. Table and object are therefore walked together from their starts.
"""

from collections import defaultdict

from adversary.checker.model import Player, require, saved_inputs
from adversary.saved.documents import CertificateJson

_EXTRA_PAIRS = 2000  # pairs of states to walk, beyond four for each memory in the table


class ObjectStatesNotListed(Exception):
    """The certificate cannot be compared with the object.

    An early release ignored the state on `self` when it wrote the certificate, and the object has
    too many such states to walk them all.
    """


def check_object_decisions(tables: CertificateJson, actual: Player) -> None:
    """Raise Discrepancy unless the object `actual` makes every decision in the certificate.

    Raise ObjectStatesNotListed if that cannot be settled for an early certificate.
    """
    inputs = tuple(tables.get("inputs", ()))
    require(actual.inputs == inputs, "The policy reads other inputs than the saved ones.")
    rows = defaultdict(list)
    for n, s, saved_memory, count, saved_next, *input_values in tables["decisions"]:
        rows[tuple(saved_memory)].append(
            (n, s, saved_inputs(input_values, s), count, tuple(saved_next))
        )
    pending = [(tuple(tables["policy_states"][0][2]), actual.memory)]
    paired = set(pending)
    max_pairs = 4 * len(rows) + _EXTRA_PAIRS
    for saved_memory, memory in pending:
        for n, s, given, saved_count, saved_next in rows.get(saved_memory, ()):
            count, next_memory = actual.decide(n, s, memory, given)
            agrees = count == saved_count
            require(agrees, f"At n={n}, s={s} the policy does not decide as the certificate says.")
            if (saved_next, next_memory) not in paired:
                paired.add((saved_next, next_memory))
                pending.append((saved_next, next_memory))
        if len(paired) > max_pairs:
            require(
                len(saved_memory) < len(memory),
                "The policy has far more states than the certificate.",
            )
            raise ObjectStatesNotListed
