"""Floors that come with the package, so that showing one costs no search and no compiling."""

import functools
from fractions import Fraction
from pathlib import Path

from adversary.saved import encode
from adversary.saved.certificate_files import read_floor
from adversary.saved.documents import FloorJson
from sim.model import Model

FOLDER = Path(__file__).with_name("floors")


def file_prefix(model: Model) -> str:
    """The start of the names of a model's files. The peak follows it."""
    exact = encode.model(model)["exact"]
    rules = "-idling" * model.idling + f"-energy-{exact['energy']}" * bool(model.energy)
    return f"{model.switching}{rules}-alpha-{exact['alpha']}-peak-".replace("/", "_")


@functools.lru_cache(maxsize=16)
def floor_for(model: Model, peak: int) -> FloorJson | None:
    """Return the highest floor for exactly this model that sends at most `peak` jobs a slot."""
    certificates = map(read_floor, sorted(FOLDER.glob(f"{file_prefix(model)}*.json.gz")))
    fitting = (f for f in certificates if f["peak"] <= peak and f["model"] == encode.model(model))
    return max(fitting, key=lambda certificate: Fraction(certificate["ratio"]), default=None)
