"""A program written against a release keeps working."""

import json
import shlex
import shutil

import pytest

from tests.promises import surface
from tests.support import ROOT, released_lines

SAMPLES = ROOT / "tests" / "samples" / "974775a"


def test_no_name_signature_default_command_or_option_is_lost():
    wanted = {line for line in released_lines() if not line.startswith("json ")}
    wanted = {line for line in wanted if "revision=" not in line}  # its default rises
    assert wanted - {*surface.python_lines(), *surface.command_lines()} == set()


def test_no_json_key_is_lost(cli, here):
    """The test of `reproduce`, which is slow, checks its keys."""
    for name in ("974775a/mine.py", "e920323/load.csv", "e920323/stateful.py", "e920323/api.yaml"):
        shutil.copy(SAMPLES.parent / name, here)
    for name in ("0.3/ahead.py", "0.3/day.csv"):
        shutil.copy(SAMPLES.parent / name, here)
    keys = set()
    for result in SAMPLES.parent.glob("*/*/result.json"):
        saved, (release, name) = json.loads(result.read_text()), result.parts[-3:-1]
        has_keys = (ROOT / "tests" / "promises" / f"{release}.txt").exists()
        is_repeatable = has_keys and not name.startswith("false-")
        is_repeatable &= (release, name) != ("0.3", "design")  # slow, and 0.2 has one
        if is_repeatable and saved["complete"] and saved["command"] != "reproduce":
            words = [*shlex.split(saved["repeat"])[1:], "--out", name]
            keys |= surface.printed_keys(cli(*words, "--json").stdout)
    for words in (["verify", "eval"], ["report", "eval"], ["policies"]):
        keys |= surface.printed_keys(cli(*words, "--json").stdout)
    wanted = {line for line in released_lines() if line.startswith("json ")}
    assert {line for line in wanted - keys if not line.startswith("json reproduce")} == set()


@pytest.mark.parametrize("name", ["search-exact", "search-heuristic", "eval", "tune"])
def test_the_same_command_gives_the_same_numbers(cli, name):
    saved = json.loads((SAMPLES / name / "result.json").read_text())
    printed = cli(*shlex.split(saved["repeat"])[1:], "--json").json
    assert (printed["ratio"], printed["params"]) == (saved["ratio"], saved["params"])
