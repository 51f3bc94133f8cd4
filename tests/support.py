"""What several test modules need: the expected values, and where the public traces are."""

import json
from pathlib import Path

ROOT = Path(__file__).parent.parent
TRACES = ROOT.parent / "shared" / "traces"


def vectors(name):
    return json.loads((ROOT / "tests" / "vectors" / f"{name}.json").read_text())
