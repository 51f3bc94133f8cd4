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
