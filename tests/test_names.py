"""Rules of naming that no linter checks."""

import collections
import re

from tests.support import ROOT


def test_no_two_classes_share_a_name():
    files = [
        path for top in ("adversary", "policies", "sim") for path in (ROOT / top).rglob("*.py")
    ]
    names = [name for path in files for name in re.findall(r"(?m)^class _?(\w+)", path.read_text())]
    assert names
    assert [name for name, count in collections.Counter(names).items() if count > 1] == []
