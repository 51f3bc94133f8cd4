"""The floor that a proof or a leaderboard shows beside its ratios."""

from adversary.api.run import RunContext
from adversary.game.precomputed_lower_bounds import floor_for
from adversary.problem.limits import Limits
from adversary.saved.certificate_files import floor_name, pack_floor
from sim.model import Model


def online_lower_bound(model: Model, limits: Limits, run: RunContext) -> str | None:
    """Return a ratio over every length that no online policy is below, and save its certificate.

    The adversary needs its empty slots and its steps, so other limits than a peak have none.
    """
    if (
        limits.floor
        or limits.max_step is not None
        or not (strategy := floor_for(model, limits.peak))
    ):
        return None
    if run.is_saving:
        run.save_file(floor_name(strategy["model"], strategy["ratio"]), pack_floor(strategy))
    return strategy["ratio"]
