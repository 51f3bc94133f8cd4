"""The certificate files of a lower bound for every online policy, and of a designed policy.

Each is named for its ratio and written whole, before the result that cites it. So a run that is
stopped at any moment still has the certificates of its result.
"""

import gzip
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

from adversary.saved.documents import CERTIFICATES, FORMAT, ModelJson, StrategyJson
from adversary.saved.schema import SchemaError, validate

_PROOF_FILES = ("result.json", "certificate.json", "potential.npy")


def strategy_name(model: ModelJson, ratio: str) -> str:
    """Return the path, within a run, of the adversary's strategy for this lower bound."""
    return _certificate_path(f"floor-alpha-{model['exact']['alpha']}-ratio-{ratio}.json.gz")


def proof_name(policy: str, ratio: str) -> str:
    """Return the path, within a run, of the zipped proof of a designed policy."""
    return _certificate_path(f"{policy}-ratio-{ratio}.zip")


def _certificate_path(name: str) -> str:
    """Return the path of a certificate within a run. A fraction's slash becomes "_"."""
    return f"{CERTIFICATES}/{name.replace('/', '_')}"


def pack_strategy(strategy: StrategyJson) -> bytes:
    """Return the adversary's strategy as gzipped JSON, without a timestamp."""
    return gzip.compress(json.dumps(strategy, separators=(",", ":")).encode(), mtime=0)


def read_strategy(path: Path) -> StrategyJson:
    """Return the adversary's strategy from a file, or raise SchemaError with the cause."""
    try:
        strategy = validate(StrategyJson, json.loads(gzip.decompress(path.read_bytes())))
    except (OSError, EOFError, ValueError, RecursionError, zlib.error) as error:
        raise SchemaError(f"{path.name} cannot be read: {_cause(error)}") from None
    if strategy["format"] != FORMAT:
        raise SchemaError(f"{path.name} is in format {strategy['format']}")
    return strategy


def pack_proof(files: Mapping[str, bytes]) -> bytes:
    """Return the files of a proof as a zip archive. A potential shrinks about tenfold."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in _PROOF_FILES:
            archive.writestr(zipfile.ZipInfo(name), files[name], zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def unpack_proof(path: Path, folder: Path) -> None:
    """Extract a zipped proof into `folder`, or raise SchemaError with the cause."""
    try:
        with zipfile.ZipFile(path) as archive:
            archive.extractall(folder, _PROOF_FILES)
    except (OSError, EOFError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise SchemaError(f"{path.name} cannot be read: {_cause(error)}") from None


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
