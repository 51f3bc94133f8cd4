import pytest

from policies.loading.specs import load


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Load a manifest from its text or bytes, with what follows the file's name."""
    monkeypatch.chdir(tmp_path)

    def read(contents, suffix="", name="m.yaml"):
        data = contents if isinstance(contents, bytes) else contents.encode()
        (tmp_path / name).write_bytes(data)
        return load(name + suffix)

    return read
