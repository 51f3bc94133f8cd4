"""The lower bound for all online policies that a proof or a leaderboard shows beside its ratios."""

from adversary.api.run import RunContext
from adversary.game.precomputed_lower_bounds import precomputed_lower_bound
from adversary.problem.limits import Limits
from adversary.saved.certificate_files import pack_strategy, strategy_name
from sim.model import Model


def online_lower_bound(model: Model, limits: Limits, run: RunContext) -> str | None:
    """Return the packaged lower bound on every online policy's ratio, and save its certificate.

    The bound is a fraction as text, or None if the package has none for this model. It is None
    under --floor or --max-step too, since the adversary's strategy may need what they forbid.
    """
    if limits.floor or limits.max_step is not None:
        return None
    strategy = precomputed_lower_bound(model, limits.peak)
    if not strategy:
        return None
    if run.is_saving:
        run.save_file(strategy_name(strategy["model"], strategy["ratio"]), pack_strategy(strategy))
    return strategy["ratio"]
