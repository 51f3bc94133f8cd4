"""The floor that a proof or a leaderboard shows beside its ratios."""

from adversary.api.run import Channel
from adversary.game.precomputed_lower_bounds import floor_for
from adversary.problem.limits import Limits
from adversary.saved.certificate_files import floor_name, pack_floor
from sim.model import Model


def online_floor(model: Model, limits: Limits, run: Channel) -> str | None:
    """Return a ratio over every length that no online policy is below, and save its certificate.

    The adversary needs its empty slots and its steps, so other limits than a peak have none.
    """
    if limits.floor or limits.max_step is not None or not (floor := floor_for(model, limits.peak)):
        return None
    if run.is_saved:
        run.save_file(floor_name(floor["model"], floor["ratio"]), pack_floor(floor))
    return floor["ratio"]
