"""The best bounds on the best possible ratio so far, and the policies that have them."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

from adversary.exact.any_length import RatioBounds
from adversary.game import policy_source
from adversary.game.table_policy import PolicyTable
from adversary.game.threshold_rule import Levels, RuleTuner
from adversary.saved.documents import PaperRatio, StrategyJson
from policies.loading.specs import load
from policies.policy import Policy
from sim.model import Model


class ProvedUpperBound(NamedTuple):
    """A policy's upper bound. `bounds` is None if an earlier run has saved the proof."""

    ratio: Fraction
    bounds: RatioBounds | None = None


@dataclass(frozen=True)
class DesignBounds:
    """The best bounds and policies so far.

    `strategy` is the certificate of the lower bound for every online policy. `simple` is the upper
    bound of the threshold rule `levels`, and `designed` that of `table`. With no table, the
    designed policy is the threshold rule. `paper` holds the bounds on the paper's policies, by
    name. `has_overflowed` is True if some proof's costs did not fit 64-bit integers.
    """

    levels: Levels
    strategy: StrategyJson | None = None
    simple: ProvedUpperBound | None = None
    table: PolicyTable = field(default_factory=list)
    designed: ProvedUpperBound | None = None
    paper: dict[str, PaperRatio] = field(default_factory=dict)
    has_overflowed: bool = False

    @property
    def lower(self) -> Fraction:
        return Fraction(self.strategy["ratio"] if self.strategy else 1)

    @property
    def upper(self) -> Fraction | None:
        best = self.designed or self.simple
        return best.ratio if best else None

    def raised_by(self, strategy: StrategyJson | None) -> "DesignBounds":
        """Return these bounds with the strategy's lower bound, if that is higher."""
        is_higher = strategy and Fraction(strategy["ratio"]) > self.lower
        return replace(self, strategy=strategy) if is_higher else self

    def lowered_by(self, **found: Any) -> "DesignBounds":
        """Return these bounds with the fields in `found`, unless the upper bound would rise.

        The table is dropped if the threshold rule does at least as well.
        """
        best = replace(self, **found)
        if best.simple and best.designed and best.simple.ratio <= best.designed.ratio:
            best = replace(best, table=[], designed=None)
        return self if self.upper and best.upper and best.upper > self.upper else best

    def policy(self, name: str, lookahead: int) -> Policy:
        """Return the policy "simple" or "designed", loaded."""
        return load(policy_source.function(name, self.levels, self.table, lookahead))


def initial_bounds(model: Model, peak: int) -> DesignBounds:
    """Return the bounds before any search: a lower bound of 1, and a rule not yet proved."""
    return DesignBounds(RuleTuner(model, peak).proportional)
