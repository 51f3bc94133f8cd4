import json
import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

from adversary.cli import main
from adversary.problem import expected_cost
from tests.support import ROOT

# Dask's profiler lists the threads' frames, which can deadlock Python 3.11.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"


def pytest_collection_modifyitems(items):
    """Start with the slowest tests, so that one worker is not left with them at the end."""
    items.sort(key=lambda item: item.path.name != "test_manual.py")


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def few_samples(monkeypatch):
    """Judge a randomised policy by few runs, where its figures do not matter."""
    for name in ("QUICK", "THOROUGH", "RARE"):
        monkeypatch.setattr(expected_cost, name, expected_cost.Sampling(1, 12, 12))


@pytest.fixture
def cli(here, monkeypatch):
    """Run the command in this process, in an empty folder. Reports have tests of their own."""
    monkeypatch.setattr("adversary.api.saved_runs.write_report", lambda run, progress: run)

    def run(*words, status=0, stdin=None):
        result = CliRunner().invoke(main, list(map(str, words)), stdin, catch_exceptions=False)
        assert result.exit_code == status, result.output
        if "--json" in words and result.stdout:
            result.json = json.loads(result.stdout)
        return result

    return run


@pytest.fixture
def spawn(here):
    """Start a real process in an empty folder. It is killed if the test leaves it running."""
    started = []

    def start(*words, module="adversary", cwd=here, **environment):
        env = os.environ | {"PYTHONPATH": str(ROOT)} | environment
        command = [sys.executable, "-m", module, *map(str, words)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, cwd=cwd, env=env, start_new_session=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stdout.close()
        process.stderr.close()
