"""What a run says of its own policy and question: the name, the parameters and the command."""

import itertools
import os
import re
import shlex
from collections.abc import Mapping, Sequence

from adversary.checker.rules import Discrepancy, require
from adversary.saved.documents import LimitsJson, ModelJson, Params, Subject
from policies.loading import restored
from policies.manifests import ManifestPolicy
from policies.policy import Policy
from sim.errors import InputError

# What a command means by leaving an option out.
_DEFAULTS: dict[str, object] = {
    **{"switching": "linear", "job_size": 1, "idling": False, "energy": 0},
    **{"capacity": 1, "startup": 0, "initial": 0, "floor": 0, "max_step": None},
}


def split_name(saved: Subject) -> tuple[str, Params]:
    """Return the policy's name, and the parameters set after it, which must be the saved ones."""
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


def restore(spec: str, saved: Subject) -> Policy:
    """Return a built-in policy as the saved run had it."""
    try:
        return restored(spec, saved["params"])
    except InputError as error:
        raise Discrepancy(str(error)) from None


def check_params(saved: Subject, policy: Policy) -> None:
    """Hold the saved parameters to the policy's. It may have gained some since."""
    for key, value in saved["params"].items():
        actual = policy.params.get(key)
        is_plain = isinstance(value, type(actual)) or not isinstance(value, str)  # else its repr
        agrees = key in policy.params and (value == actual or not is_plain)
        require(agrees, f"The saved parameters are not those of {saved['policy']}: see {key}.")


def assign(named: Sequence[Policy], saved: Mapping[str, bool]) -> dict[str, Policy]:
    """Pair each named policy with the saved name that it stands for. `saved` marks manifests.

    The same file is the best match, then a file of the same name, then just the function's name.
    """
    wanted: dict[tuple[int, tuple[str, ...]], list[Policy]] = {}
    for policy in named:
        is_manifest = isinstance(policy, ManifestPolicy)
        likeness = _file_likeness if is_manifest else _likeness
        scores = [likeness(policy.name, name) * (saved[name] == is_manifest) for name in saved]
        if (policy.builtin and not is_manifest) or not any(scores):
            raise InputError(f"The run holds no user's policy named {policy.name}.")
        best = tuple(
            name for name, score in zip(saved, scores, strict=True) if score == max(scores)
        )
        wanted.setdefault((max(scores), best), []).append(policy)
    pairs: dict[str, Policy] = {}
    for (_, names), policies in sorted(wanted.items(), key=lambda item: -item[0][0]):
        if len(names) > len(policies) or any(name in pairs for name in names):
            raise InputError(
                f"It is not clear which policy of the run {policies[0].name} stands for. Name each "
                f"as it is saved: {', '.join(saved)}."
            )
        # Functions of one name were numbered in the order in which they were given.
        ordered = sorted(names, key=lambda name: (len(name), name))
        pairs |= dict(zip(ordered, policies, strict=False))
    return pairs


def _likeness(named: str, saved: str) -> int:
    (our_file, _, ours), (file, _, function) = named.rpartition(":"), saved.rpartition(":")
    if ours != function and ours != re.sub(r"#\d+$", "", function):
        return 0
    return _file_likeness(our_file, file)


def _file_likeness(named: str, saved: str) -> int:
    if os.path.realpath(named) == os.path.realpath(saved):
        return 3
    return 2 if os.path.basename(named) == os.path.basename(saved) else 1


def _words(line: str) -> list[str]:
    """Split a command as a shell does. shlex is slow, and only needed for nested quotes."""
    if re.fullmatch(r"(?:(?:[^\s'\"\\]+|'[^']*')(?: |\Z))*", line):
        return [plain or quoted for quoted, plain in re.findall(r"'([^']*)'|([^ ]+)", line)]
    return shlex.split(line)


def check_command(
    repeat: str,
    commands: Sequence[str],
    policies: Sequence[str] | None,
    model: ModelJson,
    limits: LimitsJson | None = None,
    lists: Mapping[str, Sequence[float]] = {},
) -> None:
    """Hold `repeat` to the run's policies, model and limits. `lists` are options with commas."""
    program, command, *words = _words(repeat)
    require(program == "adversary" and command in commands, "repeat is another command.")
    names = list(itertools.takewhile(lambda word: not word.startswith("--"), words))
    if policies is not None:
        spelt = [{spec, f"./{spec}", f"FILE.py:{spec}"} for spec in policies]
        same = len(names) == len(spelt) and all(spellings & set(names) for spellings in spelt)
        require(same, "repeat names another policy.")
    given: dict[str, object] = dict(_DEFAULTS)
    key = None
    for word in words[len(names) :]:
        require(key or word.startswith("--"), f"repeat has a stray {word!r}.")
        if word.startswith("--"):
            key = word[2:].replace("-", "_")
            given[key] = True
        elif key:
            given[key], key = word, None
    wanted: dict[str, object] = {**_DEFAULTS, **model, "exact": None}
    if limits and limits.get("within") != "0":
        wanted |= {key: limits.get(key) for key in ("peak", "floor", "max_step")}
        wanted["slots"] = None if "around" in limits else limits.get("slots")
    if limits and command in ("leaderboard", "tune"):
        wanted["any_length"] = "slots" not in limits or None
    for key, value in {**wanted, **lists}.items():
        said = given.get(key)
        if isinstance(said, str) and not isinstance(value, str):
            numbers = [float(number) for number in said.split(",")]
            said, value = numbers, [float(v) for v in lists[key]] if key in lists else [value]
        require(said == value, f"repeat has another --{key.replace('_', '-')} than the run.")
