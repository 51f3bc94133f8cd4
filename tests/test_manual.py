"""The commands of the README and the guide run in a shell, and print what is shown beside them."""

import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import yaml

import adversary
from tests.support import ROOT

# An audit's draws, and so its advice, follow these libraries' versions.
SAME_LIBRARIES = version("optuna").startswith("5.1.") and version("numpy").startswith("2.4.")


def words(text, with_numbers):
    text = " ".join(text.replace("...", "").split())
    return text if with_numbers else re.sub(r"(under )?\d[\d.,]*", "N", text)


def session(page):
    """Each command of the page's console blocks, with the lines shown under it."""
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    return [step.splitlines() for block in blocks for step in re.split(r"(?m)^\$ ", block)[1:]]


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md"])
def test_a_page_shows_what_its_commands_print(page, here):
    shutil.copytree(ROOT / "examples", here / "examples")
    steps = session(page)
    if page == "README.md":  # its audit is slow, and the guide runs the same one
        (command, *shown), guide = steps.pop(3), session("docs/guide.md")[1]
        assert guide[0].startswith(command.removesuffix("|| true")) and set(shown) < set(guide)
    script = 'set -e; adversary() { python -m adversary "$@"; }\n'
    script += "".join(f"{command}\necho @@@\n" for command, *_ in steps)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PYTHONPATH": str(ROOT), "PATH": path, "COLUMNS": "100"}
    shell = shutil.which("zsh") or "bash"  # the stricter of the two
    done = subprocess.run([shell, "-c", script], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert any(shown for _, *shown in steps)
    for (command, *shown), printed in zip(steps, done.stdout.split("@@@")[:-1], strict=True):
        is_exact = SAME_LIBRARIES or ("runs/api" not in command and "incident" not in command)
        for line in shown:
            assert words(line, is_exact) in words(printed, is_exact), command


def test_the_guide_for_researchers_gives_what_it_says(here):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/research.md").read_text(), re.DOTALL)
    script, checks = re.subn(r"(?m)^(\S.*)  # (.*)$", r"assert (\1) == \2, (\1)", "".join(blocks))
    exec(script, {})
    assert checks > 3
    assert b"/Type3" not in (here / "figure.pdf").read_bytes()
    assert "hedged & 6/5 (1.2) & proved" in (here / "board/leaderboard.tex").read_text()


def test_the_python_of_the_readme_is_the_example_and_gives_what_it_says():
    policy, call = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    assert policy == (ROOT / "examples" / "mine.py").read_text()
    *setup, last = call.splitlines()
    expression, shown = last.split("  # ")
    scope = {}
    exec(policy + "\n".join(setup), scope)
    assert repr(eval(expression, scope)) == shown


def test_the_citation_has_the_version_that_runs_record():
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"]
    assert cited == adversary.__version__ == adversary.evaluate("full", [1]).request["version"]
