"""Policies that follow production autoscalers."""

from collections.abc import Callable

POLICIES: tuple[Callable[..., float], ...] = ()
