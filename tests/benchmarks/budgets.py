"""Whole commands with --time 4, on problems where every step is slow."""

from tests.benchmarks.measure import command, verdict

COMMANDS = [
    "tune gamma --vary gamma=0:1 --slots 2000 --peak 100",
    "tune gamma --vary gamma=0:1 --job-size 20",
    "search lg --job-size 20",
    "search lg --job-size 200",
    "search lg --job-size 1000",
    "search lg --job-size 5 --slots 2000 --peak 100",
    "search quad --switching quadratic --idling --slots 5000 --peak 1000",
]


def main():
    for line in COMMANDS:
        command(*line.split(), "--time", 0.1)  # to compile
        verdict(f"seconds for {line}", command(*line.split(), "--time", 4)[1], 10, at_most=True)
