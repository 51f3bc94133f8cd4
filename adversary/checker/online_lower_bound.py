"""The check of a lower bound for every online policy, in a design, a proof or a leaderboard."""

from fractions import Fraction

from adversary.checker.adversary_strategy import check_strategy
from adversary.checker.checklist import Checklist, discrepancy_prefix
from adversary.checker.model import require
from adversary.saved.certificate_files import read_strategy, strategy_name
from adversary.saved.documents import LimitsJson, ModelJson, StrategyJson


def check_online_lower_bound(
    checklist: Checklist, ratio: str, model: ModelJson, limits: LimitsJson
) -> StrategyJson | None:
    """Check that no deterministic online policy is below `ratio` in this model and these limits.

    Return the adversary's strategy that proves it, or None if there is no folder to read it from.
    """
    with discrepancy_prefix(f"The lower bound {ratio} for every online policy: "):
        only_peak = limits == {"peak": limits["peak"], "floor": 0, "max_step": None}
        require(
            only_peak, "It holds only for sequences of every length, with no limit but the peak."
        )
        if checklist.folder is None:
            return None
        strategy = read_strategy(checklist.folder / strategy_name(model, str(Fraction(ratio))))
        require(strategy["model"] == model, "Its certificate is for another model.")
        require(strategy["ratio"] == ratio, "Its certificate is for another ratio.")
        require(strategy["peak"] <= limits["peak"], "Its certificate needs a higher peak.")
        check_strategy(strategy)
    checklist.mark_checked(
        f"That no deterministic online policy is below {ratio} at alpha {model['alpha']}, "
        f"for every answer in {len(strategy['positions']):,} positions."
    )
    return strategy
