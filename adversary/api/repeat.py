"""The shell command that repeats a run."""

import shlex

from adversary.compute.effort import Effort
from adversary.traces import Trace
from policies.loading import FilePolicy
from policies.policy import Policy
from sim.model import Model, fleet_settings

Options = dict[str, object]


def command(name: str, *words: str, **options: object) -> str:
    """Write an `adversary` command. An option that is None or False is left out."""
    line = ["adversary", name, *(f"./{word}" if word[:1] == "-" else word for word in words)]
    for key, value in options.items():
        flag = f"--{key.replace('_', '-')}"
        if value is True:
            line.append(flag)
        elif isinstance(value, Trace):
            line += [flag, value.path, *value.options]
        elif value is not None and value is not False:
            for item in value if isinstance(value, list) else [value]:
                line += [flag, str(item).removesuffix(".0") if type(item) is float else str(item)]
    return shlex.join(line)


def named(policy: Policy) -> str:
    """The policy on a command line. A function passed from Python has no file to name."""
    has_name = policy.builtin or isinstance(policy, FilePolicy)
    return policy.spec if has_name else f"FILE.py:{policy.spec}"


def model_options(model: Model) -> Options:
    return {
        "alpha": model.alpha,
        "switching": model.switching != "linear" and model.switching,
        "job_size": model.job_size > 1 and model.job_size,
        "idling": model.idling,
        "energy": model.energy or None,
        **fleet_settings(model),
    }


def effort_options(effort: Effort) -> Options:
    return {
        "method": effort.method != "auto" and effort.method,
        "time": effort.seconds,
        "trials": effort.trials,
        "seed": effort.seed or None,
    }
