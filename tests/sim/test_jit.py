"""The cache of kernels, on a copy of `sim` with one small kernel."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

KERNEL = """\
from sim import by_module
from sim.by_name import A
from sim.jit import kernel

@kernel
def total():
    return A + by_module.B

print(total(), "loaded" if total.stats.cache_hits else "compiled")
"""


@pytest.fixture
def run(here):
    shutil.copytree(ROOT / "sim", here / "sim", ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in (("probe", KERNEL), ("by_name", "A = 1"), ("by_module", "B = 10")):
        (here / "sim" / f"{name}.py").write_text(text)

    def run(cache="cache"):
        env = os.environ | {"NUMBA_CACHE_DIR": cache, "TMPDIR": str(here)}
        command = [sys.executable, "-B", "-c", "import sim.probe"]
        return subprocess.check_output(command, env=env, text=True).strip()

    return run


def test_a_constant_of_another_module_and_a_damaged_index_are_noticed(run, here):
    assert run() == "11 compiled"
    (here / "sim" / "by_name.py").write_text("A = 2")
    assert run() == "12 compiled"
    (here / "sim" / "by_module.py").write_text("B = 20")
    assert run() == "22 compiled"
    for index in (here / "cache").rglob("*.nbi"):
        index.write_bytes(index.read_bytes()[:40])
    assert [run(), run()] == ["22 compiled", "22 loaded"]


def test_a_private_folder_stands_in_for_one_that_cannot_be_written(run, here):
    nowhere = "sim/probe.py/cache"
    assert [run(nowhere), run(nowhere)] == ["11 compiled", "11 loaded"]
    (spare,) = here.glob("capacity-adversary-*")
    spare.chmod(0o777)
    assert run(nowhere) == "11 compiled"
    assert not list((here / "sim").rglob("*.nbi"))


def test_a_change_to_a_shared_cost_function_is_noticed(run, here):
    probe = KERNEL.replace("A + by_module.B", "servers_for(7, Server(2))")
    imports = "from collections import namedtuple\nfrom sim.costs import servers_for\n"
    server = "Server = namedtuple('Server', 'capacity')\n"
    (here / "sim" / "probe.py").write_text(imports + server + probe)
    assert run() == "4 compiled"
    costs = here / "sim" / "costs.py"
    costs.write_text(costs.read_text().replace("-(-jobs // terms.capacity)", "jobs"))
    assert run() == "7 compiled"
