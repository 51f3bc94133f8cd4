import re
import shlex

import pytest

from adversary.traces import read_trace
from sim.errors import InputError


@pytest.fixture
def read(tmp_path):
    """Read text, bytes or a list of lines as a trace."""

    def read(content, **options):
        if isinstance(content, list):
            content = "".join(f"{line}\n" for line in content)
        path = tmp_path / "trace"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(path, **options)

    return read


@pytest.fixture
def refusal(read):
    """The message with which a trace is refused."""

    def refusal(content, error=InputError, **options):
        with pytest.raises(error) as caught:
            read(content, **options)
        return str(caught.value)

    return refusal


@pytest.fixture
def follow(read):
    """Read a trace with the last options of the one error or notice that names `flag`."""

    def follow(content, flag, **options):
        try:
            messages = read(content, **options).notices
        except InputError as error:
            messages = [str(error)]
        (message,) = (message for message in messages if flag in message)
        ending = re.split(r"(?:[Aa]dd|, or) (?=--)", message)[-1].removesuffix(".")
        words = shlex.split(re.split(" if | to ", ending)[0])
        while words:
            name = words.pop(0).removeprefix("--").replace("-", "_")
            value = words.pop(0) if words and not words[0].startswith("--") else True
            options[name] = [*options.get(name, []), value] if name == "where" else value
        return read(content, **options)

    return follow
