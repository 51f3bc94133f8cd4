"""Lower bounds for every online policy, shipped so that showing one needs no search or compile."""

import functools
from fractions import Fraction
from pathlib import Path

from adversary.saved import encode
from adversary.saved.certificate_files import read_strategy
from adversary.saved.documents import StrategyJson
from sim.model import Model

FOLDER = Path(__file__).with_name("floors")


def file_prefix(model: Model) -> str:
    """Return how the names of a model's certificate files start. The peak follows the prefix."""
    exact = encode.model(model)["exact"]
    idling = "-idling" if model.idling else ""
    energy = f"-energy-{exact['energy']}" if model.energy else ""
    return f"{model.switching}{idling}{energy}-alpha-{exact['alpha']}-peak-".replace("/", "_")


@functools.lru_cache(maxsize=16)
def precomputed_lower_bound(model: Model, peak: int) -> StrategyJson | None:
    """Return the certificate of the highest shipped lower bound for exactly this model, or None.

    Only strategies that send at most `peak` jobs a slot count.
    """
    certificates = map(read_strategy, sorted(FOLDER.glob(f"{file_prefix(model)}*.json.gz")))
    fitting = (f for f in certificates if f["peak"] <= peak and f["model"] == encode.model(model))
    return max(fitting, key=lambda certificate: Fraction(certificate["ratio"]), default=None)
