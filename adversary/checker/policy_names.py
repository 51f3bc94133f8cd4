"""Reads and checks the name and the parameters that a run saves for its policy."""

import os
import re
from collections.abc import Mapping, Sequence

from adversary.checker.model import Discrepancy, require
from adversary.saved.documents import Params, Subject
from policies.loading.specs import load_saved_builtin
from policies.manifests import ManifestPolicy
from policies.policy import Policy
from sim.errors import InputError


def split_name(saved: Subject) -> tuple[str, Params]:
    """Split a saved name such as "quad:beta=2" into the bare name and its settings.

    Raise Discrepancy unless the settings agree with the saved `params`.
    """
    spec = saved["policy"]
    start = spec.lower().find(".py:") + 4 if saved["policy_kind"] == "file" else 0
    if not (match := re.compile(r":(\w+=.*)", re.DOTALL).search(spec, start)):
        return spec, {}
    settings = {}
    for key, _, text in (part.partition("=") for part in re.split(r",(?=\w+=)", match[1])):
        agrees = key in saved["params"] and str(saved["params"][key]) == text
        require(agrees, f"The name {spec} does not match the saved {key} in params.")
        settings[key] = saved["params"][key]
    return spec[: match.start()], settings


def restore_builtin(spec: str, saved: Subject) -> Policy:
    """Return the built-in policy `spec`, under the revision that the saved run followed."""
    try:
        return load_saved_builtin(spec, saved["params"])
    except InputError as error:
        raise Discrepancy(str(error)) from None


def check_params(saved: Subject, policy: Policy) -> None:
    """Raise Discrepancy unless the policy has each saved parameter, with the saved value.

    The policy may have gained further parameters since the run.
    """
    for key, value in saved["params"].items():
        actual = policy.params.get(key)
        # A value that JSON cannot hold was saved as its repr, and is not compared.
        is_plain = isinstance(value, type(actual)) or not isinstance(value, str)
        agrees = key in policy.params and (value == actual or not is_plain)
        require(agrees, f"The saved parameters are not those of {saved['policy']}: see {key}.")


def match_to_saved_names(named: Sequence[Policy], saved: Mapping[str, bool]) -> dict[str, Policy]:
    """Return the named policies, keyed by the saved names that they stand for.

    `saved` says of each saved name whether it is a manifest. The same file is the best match, then
    a file of the same name, then just the function's name. Raise InputError if a policy has no
    match, or an ambiguous one.
    """
    candidates: dict[tuple[int, tuple[str, ...]], list[Policy]] = {}
    for policy in named:
        is_manifest = isinstance(policy, ManifestPolicy)
        match_score = _file_match_score if is_manifest else _function_match_score
        scores = [
            match_score(policy.name, name) if saved[name] == is_manifest else 0 for name in saved
        ]
        if (policy.builtin and not is_manifest) or not any(scores):
            raise InputError(f"The run holds no user's policy named {policy.name}.")
        best = tuple(
            name for name, score in zip(saved, scores, strict=True) if score == max(scores)
        )
        candidates.setdefault((max(scores), best), []).append(policy)
    pairs: dict[str, Policy] = {}
    for (_, names), policies in sorted(candidates.items(), key=lambda item: -item[0][0]):
        if len(names) > len(policies) or any(name in pairs for name in names):
            raise InputError(
                f"It is not clear which policy of the run {policies[0].name} stands for. Name each "
                f"as it is saved: {', '.join(saved)}."
            )
        # Functions of one name were numbered in the order in which they were given.
        ordered = sorted(names, key=lambda name: (len(name), name))
        pairs |= dict(zip(ordered, policies, strict=False))
    return pairs


def _function_match_score(named: str, saved: str) -> int:
    """Score two names FILE:FUNCTION: 0 if the functions differ, and else by their files."""
    (named_file, _, named_function), (saved_file, _, saved_function) = (
        named.rpartition(":"),
        saved.rpartition(":"),
    )
    if named_function != saved_function and named_function != re.sub(r"#\d+$", "", saved_function):
        return 0
    return _file_match_score(named_file, saved_file)


def _file_match_score(named: str, saved: str) -> int:
    """Return 3 for the same file, 2 for files of the same name, and otherwise 1."""
    if os.path.realpath(named) == os.path.realpath(saved):
        return 3
    return 2 if os.path.basename(named) == os.path.basename(saved) else 1
