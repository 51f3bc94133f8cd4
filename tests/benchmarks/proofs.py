"""The exact methods on large problems, as whole commands, and the check of each proof."""

import json
import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.benchmarks import problems
from tests.benchmarks.measure import command, row, verdict

HYSTERESIS = f"{problems.__file__}:hysteresis"
FORECASTS = Path(__file__).parents[1] / "vectors" / "forecast_policies.py"
BOX = ["search", HYSTERESIS, "--method", "exact", "--slots", 256, "--peak", 32]
PROOFS = [
    ("lg --peak 64", 10),
    ("quad --alpha 256 --peak 8", 5),
    ("keda --idling --energy 1 --alpha 4 --peak 4", 60),
    *((f"{problems.__file__}:{each.__name__} --peak 16", 60) for each in problems.WAITING),
    ("lg --peak 128", 60),
    (f"{FORECASTS}:spread --alpha 4 --lookahead 3 --forecast-error 1 --peak 4", 10),
]


def solved(*words):
    """Run a command that must end in a proof. Returns its seconds and megabytes."""
    with tempfile.TemporaryDirectory() as run:
        output, seconds, megabytes = command(*words, "--json", "--out", run)
        result = json.loads(output)
        assert result.get("proved") or result.get("optimal"), result.get("reason")
        row(" ".join(map(str, words)), result["ratio"], f"{seconds:.1f} s", f"{megabytes:.0f} MB")
        if words[0] == "prove" and "--jobs" not in words:
            size = sum(file.stat().st_size for file in Path(run).glob("*.np?")) / 1e6
            checking, memory = command("verify", run)[1:]
            states = f"{result['joint_states']:,} joint states, {size:.0f} MB on disk"
            row(f"  {states}", f"verify {checking:.1f} s", f"{memory:.0f} MB")
            if words[1] == "keda":
                verdict("verify against prove", checking / seconds, 1.5, at_most=True)
    return seconds, megabytes


def main():
    command("prove", "lg")  # compiles
    two = solved(*BOX)[0]
    verdict("seconds", two, 60, at_most=True)
    verdict("two cores against one", solved(*BOX, "--jobs", 1, "--time", 600)[0] / two, 1.6)
    for words, target in PROOFS:
        verdict("seconds", solved("prove", *words.split())[0], target, at_most=True)
    large = ["prove", HYSTERESIS, "--peak", 32, "--time", 600, "--jobs"]
    # In turns, since the speed of a shared machine drifts.
    turns = [[solved(*large, jobs)[0] for jobs in (1, 2)] for _ in range(3)]
    one, two = map(statistics.median, zip(*turns, strict=True))
    verdict("two cores against one", one / two, 1.6)
    with ThreadPoolExecutor(2) as pool:
        pairs = [statistics.mean(pool.map(lambda _: solved(*large, 1)[0], "ab")) for _ in range(3)]
    row("the machine's limit: two separate proofs at once", 2 * one / statistics.median(pairs))
    for words in (["prove", "lg", "--peak", 96], [*BOX[:4], "--slots", 128, "--peak", 20]):
        verdict("megabytes", solved(*words, "--memory-limit", "800M")[1], 800, at_most=True)
