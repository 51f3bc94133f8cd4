"""`verify`: an independent check of a saved run.

It shares no code with the solvers, and computes with integers and fractions. A run holds no code
to execute: a built-in policy is looked up by name, and a user's runs only if the caller names it.
"""

import dataclasses
import os
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

from adversary.checker import layout
from adversary.checker.rules import Discrepancy, Player, Rules, require, same
from adversary.checker.witness import check_burst, check_limits, check_lower_bound, check_witness
from adversary.saved import store
from adversary.saved.documents import FORMAT, CertificateJson, ProofJson, Subject
from adversary.saved.shape import Misshapen, conform, conform_run
from policies.loading import BUILTIN, PolicyLike, load
from policies.policy import Policy
from policies.watchdog import watching
from sim.errors import InputError


@dataclasses.dataclass(frozen=True)
class Verification:
    """`discrepancy` is the first one found, if `ok` is false."""

    ok: bool
    discrepancy: str | None
    checked: tuple[str, ...]
    not_checked: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        lists = {"checked": list(self.checked), "not_checked": list(self.not_checked)}
        return {"format": FORMAT, "command": "verify"} | dataclasses.asdict(self) | lists


def verify(run: str | os.PathLike[str], *policies: PolicyLike) -> Verification:
    """Recheck a saved run. Name the users' policies that are to be run again."""
    path = store.locate(run)
    document = store.read(path)
    if document.get("command") == "stochastic":
        raise InputError("A stochastic run has no schedule to check. Run its command again.")
    check = _Check([load(policy) for policy in policies], path.parent)
    with watching():
        discrepancy = check.run(document)
    if not discrepancy and (unused := [p.name for p in check.named if p not in check.used]):
        raise InputError(f"The run holds no user's policy named {unused[0]}.")
    return Verification(
        not discrepancy,
        discrepancy,
        *(tuple(dict.fromkeys(lines)) for lines in (check.done, check.skipped)),
    )


def recheck(document: store.Json) -> str | None:
    """Return the first discrepancy between a result's numbers and its own schedules."""
    return _Check([], None).run(document)


class _Check:
    """Without a folder, no policy is run and no certificate is read."""

    def __init__(self, named: list[Policy], folder: Path | None) -> None:
        self.named, self.folder = named, folder
        self.used: list[Policy] = []
        self.done: list[str] = []
        self.skipped: list[str] = []

    def run(self, saved: store.Json) -> str | None:
        place = ""
        try:
            document = conform_run(saved)
            found = list(layout.cases(document))
            if found:
                sequences = "the sequence" if len(found) == 1 else f"{len(found)} sequences"
                self.done += [f"Feasibility, both costs, the ratio and the limits of {sequences}."]
            for case in found:
                place = case.place
                self._witness(case)
            place = ""
            self.skipped += layout.check_summaries(document)
            if document["command"] == "prove":
                self._proof(document)
            for claim in document.get("claims", []) if document["command"] == "reproduce" else ():
                if "burst" in claim:
                    check_burst(claim["burst"])
                    self.done += ["The real-valued optimum for one burst."]
        except Discrepancy as error:
            return f"{place}{error}"
        except Misshapen as fault:
            return f"The run is malformed: {fault}."
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
            return f"{place}The run is malformed: {type(error).__name__}: {error}."
        return None

    def _witness(self, case: layout.Case) -> None:
        rules = Rules(case.subject["model"])
        if not check_witness(case.witness, rules, self._player(case.subject, rules)):
            self.skipped += ["That the job waits for ever: no state was seen to repeat."]
        if case.limits:
            check_limits(case.witness["arrivals"], case.limits, case.place == "simplest: ")
        self.skipped += ["offline_lower_bound. The ratio holds without it, as a lower bound."]
        if case.optimal:
            self.skipped += ["That no sequence is worse (optimal): only prove has a certificate."]

    def _player(self, saved: Subject, rules: Rules) -> Player | None:
        if self.folder is None:
            return None
        spec, settings = saved["policy"], layout.settings(saved)
        if saved["policy_kind"] == "built-in":
            name = spec.partition(":")[0]
            require(name in BUILTIN, f"There is no built-in policy {name!r}.")
            policy = Policy(name, BUILTIN[name], builtin=True)
            agree = saved["params"].items() <= (policy.params | settings).items()
            require(agree, f"The saved parameters are not those of {spec}.")
            self.done += ["The decisions of built-in policies, by running them again."]
        elif matches := _matching(self.named, spec):
            policy = matches[0]
            self.used.append(policy)
            self.done += [f"The decisions of {spec}, by running {policy.name} again."]
        else:
            self.skipped += [f"That the saved decisions are those of {spec}. --policy runs it."]
            return None
        policy = policy.with_params(settings | dict(policy.overrides))
        memory = policy.initial_memory() if policy.has_memory else None
        return rules.player(policy.function, dict(policy.overrides), memory)

    def _proof(self, proof: ProofJson) -> None:
        rules = Rules(proof["model"])
        player = self._player(proof, rules)
        lower, upper = proof["lower"], proof["upper"]
        met = upper is not None and lower is not None and Fraction(lower) == Fraction(upper)
        require(proof["proved"] == met, "proved does not match lower and upper.")
        if lower is not None:
            same(proof["ratio"], Fraction(lower), "ratio")
        if upper is not None and self.folder is not None:
            from adversary.checker.certificate import check_certificate, saved_player

            tables, potential = _read_certificate(self.folder)
            player = saved_player(tables, player)
            check_certificate(Fraction(upper), proof["limits"], tables, potential, rules, player)
            states = f"{potential.size:,} joint states"
            self.done += [f"The upper bound {upper}, on every edge among {states}."]
        check_lower_bound(proof, rules, player)
        if lower or proof["cycle"]:
            self.done += [f"The lower bound {lower}." if lower else "The cycle of empty slots."]


def _matching(named: Iterable[Policy], spec: str) -> list[Policy]:
    """The policies whose function is the one in `spec`, those from a file of that name first."""
    parts = [os.path.basename(part) for part in spec.split(":")]
    ranked = [(policy.name.rpartition(":"), policy) for policy in named if not policy.builtin]
    return [
        policy
        for (file, _, function), policy in sorted(
            ranked,
            key=lambda item: (item[0][0] not in spec, os.path.basename(item[0][0]) not in parts),
        )
        if function in parts
    ]


def _read_certificate(folder: Path) -> tuple[CertificateJson, Any]:
    import numpy as np

    try:
        tables = conform(CertificateJson, store.read(folder / "certificate.json"))
        return tables, np.load(folder / "potential.npy", allow_pickle=False)
    except (OSError, EOFError, ValueError) as error:
        raise Discrepancy(f"The certificate cannot be read: {error}") from None
