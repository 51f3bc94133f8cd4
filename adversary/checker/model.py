"""The model once more, written apart from the solvers and in exact arithmetic."""

import collections
import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from operator import add, le, sub
from typing import Any, NamedTuple

from adversary.saved.documents import ModelJson
from policies.hidden_state.guard import HiddenState
from policies.memory import as_real, pack, unpack
from policies.policy import Policy
from sim.inputs import Inputs

Jobs = tuple[int, ...]  # how many have 1, 2, ... units of work left
Memory = tuple[Any, ...]  # ints and floats
Decide = Callable[[int, int, Memory, Inputs], tuple[int, Memory]]  # from n, s and the memory


class Discrepancy(Exception):
    pass


def require(condition: object, message: str) -> None:
    if not condition:
        raise Discrepancy(message)


def require_counts(values: Any, name: str) -> list[int]:
    is_valid = (
        isinstance(values, list) and set(map(type, values)) <= {int} and min(values, default=0) >= 0
    )
    require(is_valid, f"{name} is not a list of whole numbers.")
    return list(values)


def require_equal(saved: Any, exact: Fraction | int, name: str) -> None:
    """A saved number is the exact one, or the float nearest to it."""
    equal = saved == (float(exact) if type(saved) is float else exact) and saved is not True
    shown = exact.numerator if exact.denominator == 1 else float(exact)
    require(equal, f"{name} is saved as {saved}, but recomputes to {shown}.")


def visible_inputs(given: Inputs, names: Sequence[str], s: int) -> dict[str, int]:
    """Return the inputs by name, as a policy gets them that depends only on those named."""
    return {"arrived": 0, "ready": s} | {name: getattr(given, name) for name in names}


class Player(NamedTuple):
    """A policy that can be asked again. `inputs` names those that its answers depend on."""

    decide: Decide
    memory: Memory
    inputs: tuple[str, ...] = ()
    policy: Policy | None = None  # unless it is a table


class CheckerModel:
    """Costs are integers, in units of 1 / `unit`."""

    def __init__(self, model: ModelJson) -> None:
        alpha, energy = Fraction(model["exact"]["alpha"]), Fraction(model["exact"]["energy"])
        require_equal(model["alpha"], alpha, "alpha")
        require_equal(model["energy"], energy, "energy")
        self.alpha, self.size, self.idling = float(alpha), model["job_size"], model["idling"]
        require(min(alpha, energy) >= 0 and 1 <= self.size <= 1000, "The model is out of range.")
        self.power = {"linear": 1, "quadratic": 2}[model["switching"]]
        self.unit = math.lcm(alpha.denominator, energy.denominator)
        self.per_switch, self.per_server = int(alpha * self.unit), int(energy * self.unit)
        self.no_jobs: Jobs = (0,) * self.size
        self.capacity = model.get("capacity", 1)
        self.startup, self.initial = model.get("startup", 0), model.get("initial", 0)
        delay_fits = not self.startup or (self.idling and self.power == 1)
        is_valid = self.capacity >= 1 and self.initial >= 0 and 0 <= self.startup <= 4096
        require(is_valid and delay_fits, "The model's fleet is out of range.")

    def switch_cost(self, before: int, after: int) -> int:
        return int(self.per_switch * abs(after - before) ** self.power)

    def slot_cost(self, n: int, before: int, servers: int) -> int:
        return self.unit * n + self.switch_cost(before, servers) + self.per_server * servers

    def ready_slot_cost(self, n: int, before: int, servers: int) -> int:
        """A slot's cost when only ready servers are counted: a rise pays for its start-up."""
        starting = self.startup * max(servers - before, 0)
        return self.slot_cost(n, before, servers) + self.per_server * starting

    def servers_needed(self, jobs: int) -> int:
        return (jobs + self.capacity - 1) // self.capacity

    def ready_servers(self, servers: Sequence[int]) -> list[int]:
        """The ready servers in each slot: the least of its request and the `startup` before."""
        if not self.startup:
            return list(servers)
        window = collections.deque([self.initial] * self.startup, self.startup + 1)
        ready = []
        for count in servers:
            window.append(count)
            ready.append(min(window))
        return ready

    def starting_servers(self, servers: Sequence[int], inputs: Sequence[str]) -> tuple[int, ...]:
        """What the requests so far still decide, beside the last: the least of the last 2, 3, ...

        The final entry is the servers that were ready. It is 0 for a policy that does not read it.
        """
        latest = [*servers[: -self.startup - 2 : -1], *[self.initial] * (self.startup + 1)]
        least = list(itertools.accumulate(latest[: self.startup + 1], min))[1:]
        return (*least[:-1], least[-1] if "ready" in inputs else 0) if least else ()

    def arrive(self, jobs: Jobs, count: int) -> Jobs:
        return (*jobs[:-1], jobs[-1] + count)

    def advance(self, jobs: Jobs, served: Sequence[int]) -> Jobs:
        return tuple(map(add, map(sub, jobs, served), [*served[1:], 0]))

    def srpt_service(self, jobs: Jobs, ready: int) -> list[int]:
        served, free_capacity = [0] * self.size, ready * self.capacity
        for size in itertools.compress(range(self.size), jobs):
            served[size] = min(jobs[size], free_capacity)
            free_capacity -= served[size]
        return served

    def replay(
        self,
        side: str,
        arrivals: Sequence[int],
        ready: Sequence[int],
        served: Any = None,
        jobs: Jobs | None = None,
    ) -> tuple[list[int], list[Jobs]]:
        """Check the ready servers slot by slot. Returns each backlog, and the jobs left after."""
        require(len(ready) >= len(arrivals), f"The {side} schedule ends before the arrivals.")
        jobs = self.no_jobs if jobs is None else jobs
        backlog, left = [], []
        for t, (count, arrived) in enumerate(itertools.zip_longest(ready, arrivals, fillvalue=0)):
            n, total_capacity = sum(jobs) + arrived, count * self.capacity
            if not self.idling and total_capacity - self.capacity >= n:
                raise Discrepancy(f"In slot {t + 1} the {side} runs {count} servers for {n} jobs.")
            if not n and t >= len(arrivals):
                raise Discrepancy(f"The {side} schedule goes on in slot {t + 1}, after the run.")
            if served is None and self.size == 1:
                jobs = (n - total_capacity if n > total_capacity else 0,)
            elif served is None:
                jobs = self.arrive(jobs, arrived)
                jobs = self.advance(jobs, self.srpt_service(jobs, count))
            else:
                jobs = self.arrive(jobs, arrived)
                chosen = require_counts(served[t], f"The jobs served in slot {t + 1}")
                fits = len(chosen) == self.size and all(map(le, chosen, jobs))
                fits = fits and sum(chosen) == min(total_capacity, n)
                require(fits, f"In slot {t + 1} the {side} serves jobs that it cannot.")
                jobs = self.advance(jobs, chosen)
            backlog.append(n)
            left.append(jobs)
        return backlog, left

    def player(self, policy: Policy, rng: object = None, once: bool = False) -> Player:
        """Return the policy to ask. With `once`, only for a single run from the start."""
        filled, inputs = policy.filled, policy.inputs(self)
        function, memory = policy.bind(self, rng, once)

        def decide(n: int, s: int, before: Memory, given: Inputs) -> tuple[int, Memory]:
            cells = list(before) if policy.builtin else unpack(before)
            keywords: dict[str, object] = {} if memory is None else {"memory": cells}
            if filled:
                input_values = visible_inputs(given, inputs, s)
                keywords |= {name: input_values[name] for name in filled if name in input_values}
            try:
                answer = function(n, s, self.alpha, **keywords)
                number = answer if type(answer) is int else as_real(answer)
                allowed = number if self.idling else min(number, self.servers_needed(n))
                servers = math.ceil(max(allowed, 0) - 1e-9)
            except HiddenState:
                raise
            except (Exception, SystemExit) as error:
                raise Discrepancy(
                    f"The policy gives no answer at n={n}, s={s}: {error!r}"
                ) from None
            next_memory = pack(cells)
            require(
                next_memory is not None, f"The policy leaves no numbers in its memory at n={n}."
            )
            return servers, next_memory or ()

        return Player(decide, memory or (), inputs, policy)
