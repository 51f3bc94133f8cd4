"""What several test modules need: the expected values, and where the public traces are."""

import json
from pathlib import Path

from sim.model import Model

ROOT = Path(__file__).parent.parent
TRACES = ROOT.parent / "shared" / "traces"


def vectors(name):
    return json.loads((ROOT / "tests" / "vectors" / f"{name}.json").read_text())


def model_of(row):
    keys = ("alpha", "switching", "job_size", "idling", "energy")
    return Model(**{key: row[key] for key in keys if key in row})


def random_model(rng, job_size=1):
    return Model(
        alpha=rng.choice([0, 1 / 3, 0.5, 1, 2, 2.5, 4, 7, 16, 40]),
        switching=rng.choice(["linear", "quadratic"]),
        job_size=job_size,
        idling=rng.random() < 0.4,
        energy=rng.choice([0, 0, 0.5, 2]),
    )
