"""`design`: the best possible online policy, and a lower bound on the ratio of every policy."""

import hashlib
from collections.abc import Iterator
from fractions import Fraction
from itertools import islice

from adversary.api import run
from adversary.api.preparation import check_model
from adversary.api.prove import DEFAULT_SECONDS, finished_proof
from adversary.api.request import ArrivalScope, Request
from adversary.api.results import Design
from adversary.compute.effort import Effort
from adversary.compute.machine import MemoryLimit, make_machine
from adversary.game import policy_source
from adversary.game.design_bounds import DesignBounds, ProvedUpperBound, initial_bounds
from adversary.game.precomputed_lower_bounds import precomputed_lower_bound
from adversary.game.synthesis import synthesise
from adversary.problem.limits import make_limits
from adversary.problem.number_text import count_text, ratio_text
from adversary.report.section import model_text
from adversary.saved import certificate_files, encode
from adversary.saved.documents import CERTIFICATES, POLICY, DesignJson, OpeningMove
from adversary.saved.progress_updates import OnProgress
from sim.errors import InputError
from sim.model import Model, fleet_settings

_OPENING_SLOTS = 8


def design(
    model: Model | None = None,
    *,
    peak: int | None = None,
    time: float | None = None,
    jobs: int | None = None,
    memory_limit: MemoryLimit = None,
    out: run.Out = None,
    progress: OnProgress = None,
) -> Design:
    """Bound the least competitive ratio of any deterministic online policy, and find a good one.

    The ratio is over sequences of every length. The search ends when the bounds meet, or when the
    budget is used up.

    Parameters
    ----------
    model
        The prices and rules of the problem. The default is `Model()`. Its `job_size`, `capacity`,
        `startup` and `initial` must be at their defaults. With a `lookahead`, forecasts are true.
    peak
        The most jobs that may arrive in a slot (default 8).
    time
        The budget in seconds (default 60).
    jobs
        The most cores to use. The default is all that are available, and two searches at most run
        side by side.
    memory_limit
        The memory that the process may take in the exact methods, in bytes or as text such as "8G".
        The default is 3/4 of what the machine allows.
    out
        A folder to save the run, its certificates and policy.py in. A second call with the same
        folder goes on from the saved bounds, for `time` more. By default nothing is saved.
    progress
        True for a progress bar, or a function to call with each `Progress`. By default nothing is
        shown.

    Returns
    -------
    Design
        The two bounds, and the policy that is proved to keep the upper one.

    Raises
    ------
    InputError
        If an argument is invalid, the model is not supported, or `out` holds a different run.
    SaveError
        If the result could not be saved in `out`.

    Examples
    --------
    >>> best = adversary.design(adversary.Model(alpha=1), peak=1)
    >>> best.lower, best.upper, best.proved
    (Fraction(6, 5), Fraction(6, 5), True)
    """
    model = _check_supported(check_model(model))
    machine = make_machine(jobs, memory_limit)
    limits = make_limits(1, peak, 0, None)
    request = Request(
        "design", (), (model,), ArrivalScope(limits, any_length=True), Effort(seconds=time)
    )
    seconds = request.effort.seconds or DEFAULT_SECONDS
    with run.start(DesignJson, request, out, progress) as running:
        saver = _DesignSaver(running, request)
        bounds = saver.starting_bounds()
        if running.previous and running.previous["complete"] and running.previous["proved"]:
            running.notice("This run had already finished, so its saved result is shown.")
            return running.as_result(Design, running.previous)
        running.previous = None  # new bounds are never weaker, so they may replace it
        saver.keep_edits(bounds)
        running.stage("designing")
        saver.publish(bounds)
        bounds = synthesise(model, limits.peak, bounds, seconds, machine, saver.publish)
        if bounds.has_overflowed and not bounds.upper:
            running.notice(
                "The exact costs of a proof do not fit 64-bit integers. Round --alpha and the "
                "other prices to fewer digits, or lower --peak."
            )
        saver.save(bounds)
        document = running.finish(saver.document(bounds))
        saver.remove_uncited_certificates()
        return running.as_result(Design, document)


def _check_supported(model: Model) -> Model:
    """Return the model, or raise InputError if it has job sizes or the settings of a fleet."""
    others = {"job-size": model.job_size} if model.job_size > 1 else {}
    if flags := [f"--{name} {value}" for name, value in (others | fleet_settings(model)).items()]:
        raise InputError(
            f"design does not support {', '.join(flags)}: its game has jobs of size 1, and servers "
            "that start at once and serve one job. Leave that out, or compare policies in this "
            "model with leaderboard or tune."
        )
    return model


class _DesignSaver:
    """Writes a design's files, in an order that leaves the folder valid at every moment.

    A certificate is saved before a result cites it, and removed only after none does.
    """

    def __init__(self, running: run.Run[DesignJson], request: Request) -> None:
        self.running = running
        self.request = request
        self.model = request.model
        self.limits = request.limits
        self._cited: set[str] = set()

    def starting_bounds(self) -> DesignBounds:
        """Return the saved or initial bounds, with the packaged lower bound if that is higher."""
        bounds = initial_bounds(self.model, self.limits.peak)
        saved = self.running.previous
        if saved:
            if discrepancy := self.running.discrepancy(saved):
                raise InputError(
                    f"The saved result fails its check: {discrepancy} Choose another --out."
                )
            name = certificate_files.strategy_name(saved["model"], saved["lower"])
            upper = saved["upper"]
            simple = saved["simple_ratio"]
            bounds = DesignBounds(
                saved["simple_rule"],
                certificate_files.read_strategy(self.running.path(name))
                if saved["lower"] != "1"
                else None,
                ProvedUpperBound(Fraction(simple)) if simple else None,
                saved["table"],
                ProvedUpperBound(Fraction(upper)) if upper and saved["table"] else None,
                {each["policy"]: each for each in saved["paper"]},
            )
        return bounds.raised_by(precomputed_lower_bound(self.model, self.limits.peak))

    def keep_edits(self, bounds: DesignBounds) -> None:
        """Copy a policy.py that is not the file of these bounds, since it will be written anew."""
        if not (self.running.is_saving and (path := self.running.path(POLICY)).is_file()):
            return
        if (found := path.read_bytes()) != self._policy_file(bounds):
            name = f"policy_{hashlib.sha256(found).hexdigest()[:8]}.py"
            self.running.save_file(name, found)
            self.running.notice(f"{POLICY} has changed and is written anew. Its copy is {name}.")

    def publish(self, bounds: DesignBounds) -> None:
        """Save and show the bounds as the result so far."""
        self.save(bounds)
        self.running.publish(lambda: self.document(bounds))
        self.remove_uncited_certificates()

    def save(self, bounds: DesignBounds) -> None:
        """Save policy.py, and each certificate that is not saved yet."""
        if not self.running.is_saving:
            return
        already_saved = self._cited
        self._cited = set()
        if bounds.strategy:
            name = certificate_files.strategy_name(bounds.strategy["model"], str(bounds.lower))
            self._cited.add(name)
            if name not in already_saved:
                self.running.save_file(name, certificate_files.pack_strategy(bounds.strategy))
        for policy, proved in (("simple", bounds.simple), ("designed", bounds.designed)):
            if proved:
                name = certificate_files.proof_name(policy, str(proved.ratio))
                self._cited.add(name)
                if proved.bounds and name not in already_saved:
                    rule = bounds.policy(policy, self.model.lookahead)
                    scope = self.request.scope
                    proving = Request("prove", (rule,), (self.model,), scope)
                    files = finished_proof(proving, proved.bounds)[1]
                    self.running.save_file(name, certificate_files.pack_proof(files))
        self.running.save_file(POLICY, self._policy_file(bounds))

    def remove_uncited_certificates(self) -> None:
        """Remove the certificates that the saved result no longer cites."""
        if self.running.is_saving:
            for path in self.running.path(CERTIFICATES).glob("*-ratio-*"):
                if f"{CERTIFICATES}/{path.name}" not in self._cited:
                    path.unlink(missing_ok=True)

    def _policy_file(self, bounds: DesignBounds) -> bytes:
        """Return policy.py, whose first lines say what is proved of its policies."""
        designed, simple = (
            f"at most {ratio_text(ratio, up=True)}" if ratio else "not proved"
            for ratio in (bounds.upper, bounds.simple.ratio if bounds.simple else None)
        )
        about = (
            f"Made by `adversary design` for {model_text(encode.model(self.model))}, and at most "
            f"{count_text(self.limits.peak, 'job')} a slot. There the competitive ratio of "
            f"`designed` is {designed}, and that of `simple` {simple}. Under any other load both "
            "still finish every job, but the proofs do not reach there. Neither reads `alpha`. "
            "`memory` is a list, kept from slot to slot, that starts as the default shown."
        )
        lookahead = self.model.lookahead
        return policy_source.source(bounds.levels, bounds.table, lookahead, about).encode()

    def document(self, bounds: DesignBounds) -> DesignJson:
        return {
            "command": "design",
            **self.request.head(),
            "model": encode.model(self.model),
            "limits": encode.any_length_limits(self.limits),
            "lower": str(bounds.lower),
            "upper": str(bounds.upper) if bounds.upper else None,
            "proved": bounds.lower == bounds.upper,
            "simple_ratio": str(bounds.simple.ratio) if bounds.simple else None,
            "paper": list(bounds.paper.values()),
            "opening": list(islice(self._opening(bounds), _OPENING_SLOTS)),
            "simple_rule": bounds.levels,
            "table": bounds.table,
        }

    def _opening(self, bounds: DesignBounds) -> Iterator[OpeningMove]:
        """Yield the moves of the adversary's strategy, played against the designed policy.

        With a lookahead it yields none, since a move is then no single slot's jobs.
        """
        if not bounds.strategy or self.model.lookahead:
            return
        sends = {(u, s, backlog): a for u, s, backlog, a, _ in bounds.strategy["positions"]}
        position = (0, 0, 0)  # the work function, and the policy's servers and backlog
        most_servers = max(s for _, s, _ in sends)
        decide, memory = bounds.policy("designed", 0).rule(self.model)[:2]
        while position in sends:
            moves = bounds.strategy["work_functions"][position[0]]["moves"]
            n = position[2] + sends[position]
            targets = [to for a, to, _ in moves if a == sends[position]]
            answers = range((max(n, most_servers) if self.model.idling else n) + 1)
            servers, memory = decide(n, position[1], memory)
            servers = min(servers, answers[-1])
            after = ((to, s, max(n - s, 0)) for s in answers for to in targets)
            listed = {each[1]: each for each in after if each in sends}
            replies = [sends[listed[s]] if s in listed else None for s in answers]
            yield {"jobs": sends[position], "backlog": n, "replies": replies, "servers": servers}
            position = listed.get(servers, (-1, 0, 0))
