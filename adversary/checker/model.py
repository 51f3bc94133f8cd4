"""The model once more, written apart from the solvers and in exact arithmetic."""

import collections
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from operator import add, le, sub
from typing import Any, NamedTuple

from adversary.saved.documents import LimitsJson, ModelJson
from policies.hidden_state.guard import HiddenState
from policies.memory import as_real, pack, unpack
from policies.policy import Policy
from sim.inputs import Inputs

Jobs = tuple[int, ...]  # the numbers of jobs with 1, 2, ... units of work left
Memory = tuple[Any, ...]  # ints and floats
# From n, s, the memory and the inputs, to the servers requested and the next memory.
Decide = Callable[[int, int, Memory, Inputs], tuple[int, Memory]]


class Discrepancy(Exception):
    """A check failed. The message tells the user what does not hold."""


def require(condition: object, message: str) -> None:
    """Raise Discrepancy with the message unless the condition is true."""
    if not condition:
        raise Discrepancy(message)


def require_counts(values: Any, name: str) -> list[int]:
    """Return a copy of `values`, or raise Discrepancy unless it is a list of integers >= 0."""
    is_valid = (
        isinstance(values, list) and set(map(type, values)) <= {int} and min(values, default=0) >= 0
    )
    require(is_valid, f"{name} is not a list of whole numbers.")
    return list(values)


def require_equal(saved: Any, exact: Fraction | int, name: str) -> None:
    """Raise Discrepancy unless the saved number is the exact one, or the float nearest to it."""
    equal = saved == (float(exact) if type(saved) is float else exact) and saved is not True
    shown = exact.numerator if exact.denominator == 1 else float(exact)
    require(equal, f"{name} is saved as {saved}, but recomputes to {shown}.")


def visible_inputs(given: Inputs, names: Sequence[str], s: int) -> dict[str, Any]:
    """Return the inputs by name. Those not in `names` are blank: 0, s and empty."""
    return {"arrived": 0, "ready": s, "forecast": ()} | {
        name: getattr(given, name) for name in names
    }


def saved_inputs(values: Sequence[int], s: int) -> Inputs:
    """Return the inputs of a certificate's decision. It saves none if the policy reads none."""
    return Inputs(values[0], values[1], tuple(values[2:])) if values else Inputs(0, s)


def work_in(jobs: Jobs) -> int:
    """Return the units of work that the jobs still need."""
    return sum(size * count for size, count in enumerate(jobs, 1))


def forecast_error(limits: LimitsJson) -> int:
    error = limits.get("forecast_error", 0)
    return limits["peak"] if error == "any" else error


def min_arrivals(limits: LimitsJson) -> int:
    """Return the fewest arrivals that a slot can have in a sequence with at least one job."""
    is_constant = limits["max_step"] == 0  # then one empty slot would make every slot empty
    return max(limits["floor"], 1 if is_constant else 0)


class Player(NamedTuple):
    """An online policy in the form in which the checker runs it.

    `memory` is its memory before the first slot. `inputs` names the inputs that its answers depend
    on.
    """

    decide: Decide
    memory: Memory
    inputs: tuple[str, ...] = ()
    policy: Policy | None = None  # None if the decisions come from a saved table


class CheckerModel:
    """A saved model, with the rules and costs of one slot.

    Costs are integers, in model units of 1 / `unit`. The constructor raises Discrepancy if the
    saved model is invalid.
    """

    def __init__(self, model: ModelJson) -> None:
        alpha, energy = Fraction(model["exact"]["alpha"]), Fraction(model["exact"]["energy"])
        require_equal(model["alpha"], alpha, "alpha")
        require_equal(model["energy"], energy, "energy")
        wait = Fraction(model["exact"].get("wait_price", 1))
        service = Fraction(model["exact"].get("service_price", 1))
        require_equal(model.get("wait_price", 1), wait, "wait_price")
        require_equal(model.get("service_price", 1), service, "service_price")
        require(wait > 0 <= service and (alpha or energy or service), "A price is out of range.")
        self.alpha = float(alpha)
        self.size = model["job_size"]
        self.idling = model["idling"]
        require(min(alpha, energy) >= 0 and 1 <= self.size <= 1000, "The model is out of range.")
        self.power = {"linear": 1, "quadratic": 2}[model["switching"]]
        self.unit = math.lcm(*(price.denominator for price in (alpha, energy, wait, service)))
        self.per_switch, self.per_server = int(alpha * self.unit), int(energy * self.unit)
        self.per_job = int(wait * self.unit)
        self.per_work = int((service - wait) * self.unit)  # what serving adds, or takes off
        self.no_jobs: Jobs = (0,) * self.size
        self.capacity = model.get("capacity", 1)
        self.startup, self.initial = model.get("startup", 0), model.get("initial", 0)
        self.lookahead = model.get("lookahead", 0)
        require(0 <= self.lookahead <= 256, "The lookahead is out of range.")
        delay_fits = not self.startup or (self.idling and self.power == 1)
        is_valid = self.capacity >= 1 and self.initial >= 0 and 0 <= self.startup <= 4096
        require(is_valid and delay_fits, "The model's fleet is out of range.")

    def switch_cost(self, before: int, after: int) -> int:
        return int(self.per_switch * abs(after - before) ** self.power)

    def slot_cost(self, n: int, before: int, servers: int, served: int = 0) -> int:
        """Return the cost of a slot with n jobs, in which the request changes from `before`.

        A caller that leaves out the jobs `served` must add `per_work` for each unit of work.
        """
        flow = self.per_job * n + self.per_work * served
        return flow + self.switch_cost(before, servers) + self.per_server * servers

    def ready_slot_cost(self, n: int, before: int, servers: int) -> int:
        """Return a slot's cost if `before` and `servers` count only ready servers.

        Each added server then also pays for the energy of its start-up.
        """
        starting = self.startup * max(servers - before, 0)
        return self.slot_cost(n, before, servers) + self.per_server * starting

    def servers_needed(self, jobs: int) -> int:
        """Return the fewest servers that can work on all these jobs in one slot."""
        return (jobs + self.capacity - 1) // self.capacity

    def ready_servers(self, servers: Sequence[int]) -> list[int]:
        """Return the ready servers of each slot: the least of its last `startup + 1` requests."""
        if not self.startup:
            return list(servers)
        window = collections.deque([self.initial] * self.startup, self.startup + 1)
        ready = []
        for count in servers:
            window.append(count)
            ready.append(min(window))
        return ready

    def starting_servers(self, servers: Sequence[int], inputs: Sequence[str]) -> tuple[int, ...]:
        """Return the state of the start-up after the requests `servers`.

        That is the least of the last 2, 3, ..., `startup + 1` requests, and so is empty without a
        start-up delay. The final entry is the servers that were ready. It is set to 0 unless
        "ready" is among the policy's `inputs`, since nothing else depends on it.
        """
        latest = [*servers[: -self.startup - 2 : -1], *[self.initial] * (self.startup + 1)]
        least = list(itertools.accumulate(latest[: self.startup + 1], min))[1:]
        return (*least[:-1], least[-1] if "ready" in inputs else 0) if least else ()

    def window(self, forecast: Sequence[int], t: int) -> tuple[int, ...]:
        """Return the predictions that the policy sees in slot t, counted from 0."""
        known = tuple(forecast[t + 1 : t + 1 + self.lookahead])
        return known + (0,) * (self.lookahead - len(known))

    def arrive(self, jobs: Jobs, count: int) -> Jobs:
        """Return the jobs after `count` new ones have arrived."""
        return (*jobs[:-1], jobs[-1] + count)

    def advance(self, jobs: Jobs, served: Sequence[int]) -> Jobs:
        """Return the jobs left after one unit of work on `served[i]` of the `jobs[i]` jobs."""
        return tuple(map(add, map(sub, jobs, served), [*served[1:], 0]))

    def srpt_service(self, jobs: Jobs, ready: int) -> list[int]:
        """Return how many jobs of each remaining size are served, shortest first."""
        served = [0] * self.size
        free_capacity = ready * self.capacity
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
        """Return the backlog n of each slot of a schedule, and the jobs left after each slot.

        Raise Discrepancy if the schedule is infeasible; `side` names it in the message. `served`
        gives the jobs served in each slot by remaining size, and defaults to shortest first. `jobs`
        is the queue before the first slot, and defaults to empty.
        """
        require(len(ready) >= len(arrivals), f"The {side} schedule ends before the arrivals.")
        jobs = self.no_jobs if jobs is None else jobs
        backlog, left = [], []
        for t, (count, arrived) in enumerate(itertools.zip_longest(ready, arrivals, fillvalue=0)):
            n = sum(jobs) + arrived
            total_capacity = count * self.capacity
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
        """Return a Player that calls the policy and rounds its answers to server counts.

        `rng` is for a randomised policy. With `once`, the player is good only for a single run from
        the start.
        """
        inputs, is_builtin = policy.inputs(self), policy.builtin
        function, memory = policy.bind(self, rng, once)
        filled = [name for name in policy.filled if name in Inputs._fields]

        @functools.lru_cache(maxsize=1024)
        def input_keywords(given: Inputs, s: int) -> dict[str, Any]:
            values = visible_inputs(given, inputs, s)
            return {name: values[name] for name in filled}

        def decide(n: int, s: int, before: Memory, given: Inputs) -> tuple[int, Memory]:
            cells = list(before) if is_builtin else unpack(before)
            keywords = input_keywords(given, s) if filled else {}
            if memory is not None:
                keywords = {**keywords, "memory": cells}
            try:
                answer = function(n, s, self.alpha, **keywords)
                number = answer if type(answer) is int else as_real(answer)
                allowed = number if self.idling else min(number, self.servers_needed(n))
                servers = 0 if allowed <= 0 else math.ceil(allowed - 1e-9)
            except HiddenState:
                raise
            except (Exception, SystemExit) as error:
                raise Discrepancy(
                    f"The policy gives no answer at n={n}, s={s}: {error!r}"
                ) from None
            next_memory = tuple(cells) if is_builtin else pack(cells)
            if next_memory is None:
                raise Discrepancy(f"The policy leaves no numbers in its memory at n={n}.")
            return servers, next_memory

        return Player(decide, memory or (), inputs, policy)
