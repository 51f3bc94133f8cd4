"""A digest of the data that a policy reads, which can change while its code stays the same."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from policies.hidden_state import places
from policies.hidden_state.type_groups import ATOMS, BUILTIN_COLLECTIONS, MUTABLE_CONTAINERS


def data_digest(values: Iterable[object]) -> str:
    """Return a digest of constants and containers, the same in every process and in any order."""
    return hashlib.sha256(repr(sorted(map(_as_text, values))).encode()).hexdigest()[:16]


def _as_text(data: Any) -> str:
    """Return a value, or a container's plain items, as text. Only a sequence keeps its order."""
    if isinstance(data, np.ndarray):
        return "" if data.dtype.hasobject else hashlib.sha256(data.tobytes()).hexdigest()
    if not isinstance(data, (*MUTABLE_CONTAINERS, *BUILTIN_COLLECTIONS)):
        return repr(data)
    texts = [repr(item) if type(item) in ATOMS else "" for item in places.items_of(data)]
    if isinstance(data, dict):
        return repr(sorted(zip(texts, texts[len(data) :], strict=False)))
    return repr(sorted(texts) if isinstance(data, set | frozenset) else texts)
