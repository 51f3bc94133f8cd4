"""The groups of types that the search for hidden state treats alike."""

import array
import collections
import decimal
import functools
import logging
import numbers
import pathlib
import re
import types

import numpy as np

from policies.hidden_state.places import LOCKS

# Immutable values that refer to nothing else. ATOMS is for exact types, CONSTANTS for isinstance.
ATOMS = {int, float, complex, bool, str, bytes, types.NoneType}
CONSTANTS = (*ATOMS, numbers.Number, decimal.Decimal, np.generic, range, pathlib.PurePath)

# Objects that are taken to hold nothing that could change an answer.
STATELESS = (*LOCKS, logging.Filterer, logging.LoggerAdapter, re.Pattern, np.ufunc, np.dtype)
STATELESS += (decimal.Context,)  # type: ignore[assignment]

MUTABLE_CONTAINERS = (list, dict, set, collections.deque, bytearray, array.array, np.ndarray)
BUILTIN_COLLECTIONS = (list, dict, set, tuple, frozenset)

# Objects that only refer to others, which the garbage collector can list.
WRAPPERS = (functools.partial, types.MethodType, types.MethodWrapperType, types.MappingProxyType)
WRAPPERS += (property, staticmethod, classmethod)  # type: ignore[assignment]
DICT_VIEWS: tuple[type, ...] = (type({}.keys()), type({}.values()), type({}.items()))

CACHED_FUNCTION = type(functools.cache(len))
