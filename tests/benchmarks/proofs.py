"""A proof on over 10 million joint states, and its check."""

import json
import tempfile

from tests.benchmarks.measure import command, row, verdict


def main():
    with tempfile.TemporaryDirectory() as run:
        words = ["prove", "lg", "--alpha", 16, "--peak", 56, "--json", "--out", run]
        output, seconds, megabytes = command(*words)
        proof = json.loads(output)
        assert proof["proved"]
        row(proof["repeat"], proof["upper"])
        verdict("millions of joint states", proof["joint_states"] / 1e6, 10)
        verdict("seconds, with the report", seconds, 60, at_most=True)
        verdict("megabytes", megabytes, 2000, at_most=True)
        row("verify: seconds and megabytes", *command("verify", run)[1:])
