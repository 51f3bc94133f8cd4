"""Checks that a result answers its saved request, and that `repeat` is that request's command."""

from collections.abc import Mapping, Sequence
from typing import Any

from adversary.checker.model import require
from adversary.saved.documents import Asked, LimitsJson, ModelJson
from adversary.saved.repeat_command import command_line


def check_request(
    saved: Asked,
    command: str,
    policies: Sequence[str] | None,
    models: Sequence[ModelJson],
    limits: LimitsJson | None = None,
    **others: object,
) -> None:
    """Compare a request with what its result holds. `others` are further keys, or None if absent.

    `policies` is None for an unfinished leaderboard, which may lack some.
    """
    request = saved["request"]
    line = command_line(request)
    require(saved["repeat"] == line, f"repeat is not the command of the request: {line:.300}")
    asked: Mapping[str, Any] = {**request, "policies": sorted(request["policies"])}
    held: dict[str, object] = {
        "command": command,
        "policies": asked["policies"] if policies is None else sorted(policies),
        "models": list(models),
        "limits": limits and {key: value for key, value in limits.items() if key != "around"},
        **others,
    }
    for key, value in held.items():
        require(asked.get(key) == value, f"The result does not match the request in its {key}.")
