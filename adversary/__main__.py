from adversary.cli import run

run()
