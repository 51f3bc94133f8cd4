import os
import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.parametrize("name", ["policies", "sim"])
@pytest.mark.parametrize(
    "script",
    [
        "from {} import mine; import adversary",
        "import adversary; from {} import mine",
        "import adversary; import {0}; {0}.mine",
    ],
)
def test_a_users_module_with_the_name_of_ours_is_named_as_the_cause(name, script, here):
    (here / f"{name}.py").write_text("def mine(n, s, alpha): return n")
    command, env = [sys.executable, "-c", script.format(name)], os.environ | {"PYTHONPATH": ROOT}
    error = subprocess.run(command, env=env, capture_output=True, text=True).stderr.splitlines()[-1]
    assert f"has a package named '{name}'" in error
    assert str(here / f"{name}.py") in error


def test_without_such_a_module_a_missing_name_is_an_ordinary_one(here):
    import policies

    assert not hasattr(policies, "mine")
