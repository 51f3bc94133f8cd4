"""The checks of a design: its bounds, and the proofs of its two policies."""

import tempfile
from fractions import Fraction
from pathlib import Path

from adversary.checker.adversary_strategy import check_opening
from adversary.checker.checklist import Checklist, discrepancy_prefix
from adversary.checker.model import CheckerModel, require
from adversary.checker.online_lower_bound import check_online_lower_bound
from adversary.checker.proofs import check_proof
from adversary.checker.request import check_request
from adversary.checker.summaries import check_bounds
from adversary.saved import store
from adversary.saved.certificate_files import proof_name, unpack_proof
from adversary.saved.documents import POLICY, CertificateJson, DesignJson, ProofJson
from adversary.saved.schema import validate


def check_design(checklist: Checklist, run: DesignJson) -> None:
    """Check a design's lower bound, and the proofs of its policies `designed` and `simple`."""
    from adversary.checker.certificate import saved_player

    model = run["model"]
    limits = run["limits"]
    CheckerModel(model)  # raises if the model is invalid
    _check_summary(run)
    check_request(checklist, run, "design", [], [model], limits)
    checklist.mark_not_checked(
        "paper, the ratios of the paper's policies: prove gives each with a certificate."
    )
    checklist.mark_not_checked("simple_rule.")
    if unnamed := [name for name in ("designed", "simple") if name not in checklist.policies]:
        checklist.mark_not_checked(
            f"That {POLICY} holds the proved {' and '.join(unnamed)}. Name each with --policy."
        )
    checklist.mark_not_checked(
        "That the servers in the adversary's first moves are those of designed."
    )
    if not checklist.folder:
        return
    strategy = None
    if run["lower"] != "1":  # a lower bound of 1 needs no certificate
        strategy = check_online_lower_bound(checklist, run["lower"], model, limits)
    check_opening(run["opening"], None if "lookahead" in model else strategy)
    table = run["table"]
    ratios = {"designed": run["upper"] if table else None, "simple": run["simple_ratio"]}
    for name, ratio in ratios.items():
        if not ratio:
            continue
        earlier, checklist.checked = checklist.checked, {}
        with discrepancy_prefix(f"{name}: "), tempfile.TemporaryDirectory() as folder:
            unpack_proof(checklist.folder / proof_name(name, str(Fraction(ratio))), Path(folder))
            proof = validate(ProofJson, store.read(Path(folder, store.RESULT)))
            shown = proof["policy"], proof["model"], proof["limits"], proof["upper"]
            require(
                shown == (name, model, limits, ratio),
                "Its proof has another policy, model, limits or upper bound.",
            )
            check_proof(checklist, proof, Path(folder))
            tables = validate(CertificateJson, store.read(Path(folder, "certificate.json")))
            if name == "designed" and "lookahead" in model:
                _check_table_with_lookahead(table, tables)
            elif name == "designed":
                _check_table(table, tables)
            elif not table and (designed := checklist.policies.get("designed")):
                saved_player(tables, CheckerModel(model).player(designed))
                checklist.mark_checked(
                    f"That {designed.name} decides as simple does, by running it again."
                )
        # Without the name, a policy's own lower bound would read as the one for every policy.
        checklist.checked = earlier | {f"{name}: {line}": None for line in checklist.checked}


def _check_summary(run: DesignJson) -> None:
    """Raise Discrepancy unless a design's bounds agree and its tables have the right shape."""
    lower, upper, simple = run["lower"], run["upper"], run["simple_ratio"]
    bounds = [Fraction(each) for each in (lower, upper, simple) if each is not None]
    require(bounds == sorted(bounds) and bounds[0] >= 1, "The bounds are not in order.")
    require(run["proved"] == (lower == upper), "proved does not match lower and upper.")
    require(
        upper if run["table"] else upper == simple,
        "upper must be set if there is a table, and else equal simple_ratio.",
    )
    rows = (run["table"], run["limits"]["peak"] + 3), (run["simple_rule"], 5)
    is_valid = all(len(row) == width and min(row) >= 0 for listed, width in rows for row in listed)
    is_valid = is_valid and all(max(row[2:]) < len(run["table"]) for row in run["table"])
    require(is_valid and run["simple_rule"], "table or simple_rule is misshapen.")
    for each in run["paper"]:
        check_bounds(each)
        below = each["upper"] and Fraction(each["upper"]) < bounds[0]
        require(
            not below,
            f"{each['policy']} is said to be below the lower bound for every online policy.",
        )


def _check_table(table: list[list[int]], proved: CertificateJson) -> None:
    """Raise Discrepancy unless the certificate's decisions are exactly those of the table.

    A row of the table holds the servers, the backlog, and the next row for 0, 1, ... arrivals.
    """
    wanted = {
        (backlog + a, s, (0, node)): (table[to][0], (0, to))
        for node, (s, backlog, *links) in enumerate(table)
        for a, to in enumerate(links)
    }
    decided = {
        (n, s, tuple(memory)): (servers, tuple(kept))
        for n, s, memory, servers, kept in proved["decisions"]
    }
    start = proved["policy_states"][0][2]
    require(wanted == decided and start == [0, 0], "table is not the policy that was proved.")


def _check_table_with_lookahead(table: list[list[int]], proved: CertificateJson) -> None:
    """Raise Discrepancy unless each decision follows the table on the last of its forecast.

    The memory holds 1 + the row. It is 0 in the first slot, in which all known arrivals are new.
    """
    agrees = proved["policy_states"][0][2] == [0, 0]
    for n, _, (_, before), servers, kept, _, _, *forecast in proved["decisions"]:
        row = max(before - 1, 0)
        for jobs in forecast[-1:] if before else [n, *forecast]:
            row = table[row][2 + jobs]
        agrees = agrees and (servers, kept) == (table[row][0], [0, row + 1])
    require(agrees, "table is not the policy that was proved.")
