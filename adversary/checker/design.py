"""What a design, a proof or a leaderboard says of every online policy, and of the designed ones."""

from fractions import Fraction
from pathlib import Path

from adversary.checker.adversary_strategy import check_strategy
from adversary.checker.model import require
from adversary.checker.summaries import check_bounds
from adversary.saved.certificate_files import floor_name, read_floor
from adversary.saved.documents import (
    CertificateJson,
    DesignJson,
    FloorJson,
    LimitsJson,
    ModelJson,
)


def check_floor(
    ratio: str, model: ModelJson, limits: LimitsJson, folder: Path | None
) -> FloorJson | None:
    """Hold a floor to its question, and to its certificate if there is a folder. Returns that."""
    only_peak = limits == {"peak": limits["peak"], "floor": 0, "max_step": None}
    require(only_peak, "A floor holds for sequences of every length, with no limit but the peak.")
    if folder is None:
        return None
    floor = read_floor(folder / floor_name(model, str(Fraction(ratio))))
    require(floor["model"] == model, "The floor's certificate is for another model.")
    require(floor["ratio"] == ratio, "The floor's certificate is for another ratio.")
    require(floor["peak"] <= limits["peak"], "The floor's certificate needs a higher peak.")
    check_strategy(floor)
    return floor


def check_design(run: DesignJson) -> None:
    """Hold a design's bounds to each other."""
    lower, upper, simple = run["lower"], run["upper"], run["simple_ratio"]
    bounds = [Fraction(each) for each in (lower, upper, simple) if each is not None]
    require(bounds == sorted(bounds) and bounds[0] >= 1, "The bounds are not in order.")
    require(run["proved"] == (lower == upper), "proved does not match lower and upper.")
    require(upper if run["table"] else upper == simple, "upper does not go with table.")
    rows = (run["table"], run["limits"]["peak"] + 3), (run["simple_rule"], 5)
    sound = all(len(row) == width and min(row) >= 0 for listed, width in rows for row in listed)
    require(sound and run["simple_rule"], "table or simple_rule is misshapen.")
    for each in run["paper"]:
        check_bounds(each)
        below = each["upper"] and Fraction(each["upper"]) < bounds[0]
        require(not below, f"{each['policy']} is said to be below the floor.")


def check_table(table: list[list[int]], proved: CertificateJson) -> None:
    """Confirm that the decisions in a proof are exactly those of the table."""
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
