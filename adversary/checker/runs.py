"""The check of each kind of run. Every key is either checked, or named as not checked."""

import contextlib
import re
import tempfile
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from adversary.checker import policy_names, summaries
from adversary.checker.adversary_strategy import check_opening
from adversary.checker.design import check_design, check_floor, check_table
from adversary.checker.long_walks import check_stateless, check_walks
from adversary.checker.model import CheckerModel, Discrepancy, Player, require, same
from adversary.checker.object_states import Unlisted
from adversary.checker.request import check_request
from adversary.checker.witness import check_burst, check_limits, check_lower_bound, check_witness
from adversary.saved import store
from adversary.saved.certificate_files import proof_name, unpack_proof
from adversary.saved.documents import (
    ANY_LENGTH,
    POLICY,
    Asked,
    CertificateJson,
    ClaimWitness,
    DesignJson,
    Entry,
    EvalJson,
    FailedRow,
    FloorJson,
    LeaderboardJson,
    LimitsJson,
    ModelJson,
    ProofFields,
    ProofJson,
    ReproductionJson,
    RunJson,
    SearchFields,
    SearchJson,
    StochasticJson,
    Subject,
    TuningJson,
    WitnessJson,
)
from adversary.saved.ranking import groups, summary
from adversary.saved.repeat_command import policy_word
from adversary.saved.schema import SchemaError, pick, validate, validate_run
from policies.hidden_state.guard import HiddenState
from policies.loading.specs import earlier_rule
from policies.manifests import ManifestPolicy
from policies.policy import Policy
from sim.errors import InputError

OfOnePolicy = (
    EvalJson | ClaimWitness | SearchFields | ProofFields | FailedRow | TuningJson | StochasticJson
)


class Check:
    """Without a folder, no policy is run and no certificate is read."""

    def __init__(self, named: Sequence[Policy], folder: Path | None) -> None:
        self._named, self._folder = named, folder
        self._policies: dict[str, Policy] = {}
        self._witnesses = 0
        self.done: dict[str, None] = {}  # as ordered sets
        self.skipped: dict[str, None] = {}

    def run(self, saved: store.Json) -> str | None:
        """Return the first discrepancy, if there is one."""
        try:
            with _within(""):
                run = validate_run(saved)
                self._policies = policy_names.assign(self._named, _users_policies(run))
                self._any_run(run)
        except Discrepancy as error:
            return str(error)
        self._skip(
            "complete, notices, explanation and reason, and the request's version and traffic. "
            "They describe the run, and no figure rests on them."
        )
        if "trace" in saved:
            self._skip("trace. Times in seconds rest on its slot_seconds; those in slots do not.")
        if self._witnesses:
            sequences = "the sequence" if self._witnesses == 1 else f"{self._witnesses} sequences"
            first = f"Feasibility, both costs, the ratio and the limits of {sequences}."
            self.done = {first: None, **self.done}
        return None

    def _did(self, what: str) -> None:
        self.done[what] = None

    def _skip(self, what: str) -> None:
        self.skipped[what] = None

    def _any_run(self, run: RunJson) -> None:
        if run["command"] == "eval":
            self._evaluation(run)
        elif run["command"] == "search":
            self._search(run)
        elif run["command"] == "prove":
            self._proof(run, self._folder)
            if floor := run.get("online_floor"):
                self._floor(floor, run["model"], run["limits"])
        elif run["command"] == "design":
            self._design(run)
        elif run["command"] == "leaderboard":
            self._leaderboard(run)
        elif run["command"] == "tune":
            for name, entry in (("best", run["best"]), ("default", run["default"])):
                with _within(f"{name}: "):
                    self._entry(entry, run["limits"], None)
            summaries.check_tuning(run)
            self._asked_of_one(run, "tune", run["limits"], vary=run["vary"])
            self._skip("vary, trials and contributions: the ratios of the other settings tried.")
            if "edits" in run:
                self._skip("edits, which put params in the terms of the manifest.")
        elif run["command"] == "reproduce":
            self._reproduction(run)
        else:
            summaries.check_stochastic(run)
            policy_names.split_name(run)
            ends = [run["rows"][0]["rate"], run["rows"][-1]["rate"]]
            self._asked_of_one(run, "stochastic", rates=ends)
            self._did("That each ratio is its cost over its optimal cost, and no more.")
            self._skip(
                "params, policy_kind, model.exact, servers, rows, simulated, interval, confidence, "
                "events and worst_by. A stochastic run has no schedule: run its command again."
            )

    def _asked(self, saved: Asked, *held: Any, **others: Any) -> None:
        """Check a result against its request, with the arguments of `check_request`."""
        if "request" in saved:
            check_request(saved, *held, **others)
        else:
            self._skip("repeat, since the release that wrote it saved no request.")

    def _asked_of_one(
        self, saved: OfOnePolicy, command: str, limits: LimitsJson | None = None, **others: object
    ) -> None:
        # A search on a fixed trace is asked for as an eval.
        if command == "search" and "request" in saved and saved["request"]["command"] == "eval":
            is_fixed = limits and limits.get("within") == "0"
            require(is_fixed, "The request is an eval, but the arrivals are not fixed.")
            require(limits and limits["peak"] == max(limits["around"]), "peak is not the trace's.")
            command, limits = "eval", None
        self._asked(saved, command, [policy_word(saved)], [saved["model"]], limits, **others)

    def _evaluation(self, run: EvalJson | ClaimWitness) -> None:
        self._witness(run, run)
        self._asked_of_one(run, "eval")

    def _search(self, run: SearchJson) -> None:
        self._found(run, run["limits"], self._folder)
        if "simplest" in run:
            with _within("simplest: "):
                self._witness(run["simplest"], run, run["limits"], may_be_shorter=True)
        if "changes" in run:
            summaries.check_changes(run["changes"], run["arrivals"], run["limits"]["around"])
            self._skip("trace_ratio and trace_longest_wait, which are those of the trace itself.")

    def _leaderboard(self, run: LeaderboardJson) -> None:
        for row in run["rows"]:
            limits: LimitsJson = {**run["limits"], "peak": row.get("peak", run["limits"]["peak"])}
            with _within(f"{row['policy']} at alpha {row['alpha']}: "):
                if row["error"] is None:
                    self._entry(row, limits, row["run"])
                else:
                    CheckerModel(row["model"])
                    self._asked_of_one(row, "search" if "slots" in limits else "prove", limits)
                    self._skip("The error of a row that failed; its params, policy_kind and rule.")
        summaries.check_leaderboard(run)
        boards = groups(run["rows"])
        for floor in run.get("online_floors", []):
            rows = boards.pop((floor["alpha"], floor["peak"]), [])
            require(rows, "A floor is for no board of the run, or for one that has another.")
            self._floor(floor["lower"], rows[0]["model"], {**run["limits"], "peak": floor["peak"]})
        policies = list(set(map(policy_word, run["rows"]))) if run["complete"] else None
        by_alpha = {row["alpha"]: row["model"] for row in run["rows"]}
        asked = run["request"]["models"] if "request" in run else []
        models = [by_alpha.get(model["alpha"], model) for model in asked]
        peaks = run["peaks"] if len(run.get("peaks", ())) > 1 else None
        self._asked(run, "leaderboard", policies, models, run["limits"], peaks=peaks)
        alphas = [model["alpha"] for model in asked]
        require(not asked or alphas == run["alphas"], "alphas are not those of the request.")
        self._skip("poisson and poisson_cost, the costs on ordinary load; witness_of and run.")

    def _floor(self, ratio: str, model: ModelJson, limits: LimitsJson) -> FloorJson | None:
        with _within(f"The floor {ratio}: "):
            floor = check_floor(ratio, model, limits, self._folder)
        if floor:
            self._did(
                f"That no deterministic online policy is below {ratio} at alpha {model['alpha']}, "
                f"for every answer in {len(floor['positions']):,} positions."
            )
        return floor

    def _design(self, run: DesignJson) -> None:
        from adversary.checker.certificate import saved_player

        model, limits = run["model"], run["limits"]
        CheckerModel(model)
        check_design(run)
        self._asked(run, "design", [], [model], limits)
        self._skip(
            "paper, the ratios of the paper's policies: prove gives each with a certificate."
        )
        self._skip(f"simple_rule, and that {POLICY} holds the proved policies. --policy runs it.")
        self._skip("That the servers in the adversary's first moves are those of designed.")
        if not self._folder:
            return
        floor = self._floor(run["lower"], model, limits) if run["lower"] != "1" else None
        check_opening(run["opening"], floor)
        table = run["table"]
        for name, ratio in (("designed", table and run["upper"]), ("simple", run["simple_ratio"])):
            if not ratio:
                continue
            with _within(f"{name}: "), tempfile.TemporaryDirectory() as folder:
                unpack_proof(self._folder / proof_name(name, str(Fraction(ratio))), Path(folder))
                proof = validate(ProofJson, store.read(Path(folder, store.RESULT)))
                shown = proof["policy"], proof["model"], proof["limits"], proof["upper"]
                require(shown == (name, model, limits, ratio), "Its proof shows something else.")
                self._proof(proof, Path(folder))
                tables = validate(CertificateJson, store.read(Path(folder, "certificate.json")))
                if name == "designed":
                    check_table(table, tables)
                elif not table and (twin := self._policies.get("designed")):
                    saved_player(tables, CheckerModel(model).player(twin))
                    self._did(f"That {twin.name} decides as simple does, by running it again.")

    def _reproduction(self, run: ReproductionJson) -> None:
        parts = {"lower-bound": "lower_bound", "claims": "claims", "figures": "figures"}
        held = [part for part, key in parts.items() if key in run]
        if run["complete"]:
            self._asked(run, "reproduce", [], [], parts=held if len(held) < len(parts) else None)
        for claim in run.get("claims", []):
            with _within(f"{claim['id']}: "):
                for witness in claim["witnesses"]:
                    self._evaluation(witness)
                if "burst" in claim:
                    check_burst(claim["burst"])
                    self._did("The real-valued optimum for one burst.")
        self._skip(
            "paper, lower_bound, figures, and each claim's id, statement, verdict, evidence and "
            "run. They have no saved sequence: run the command again."
        )

    def _entry(self, entry: Entry, limits: LimitsJson, cell: str | None) -> None:
        """Check a search or a proof inside a study, with the files in the folder of its cell."""
        cell = entry["run"] if entry["method"] == "any-length" else cell
        folder = None
        if self._folder and cell:
            require(re.fullmatch(r"(cells|trials)/[\w-]+(/cross)?", cell), "run is not a cell.")
            folder = self._folder / cell.removesuffix("/cross")
        if entry["method"] != "any-length":
            self._found(entry, limits, folder)
            return
        require(entry["limits"] == limits, "The proof is for other limits than the run.")
        require(folder or not self._folder, "The proof names no folder in run.")
        self._proof(entry, folder)
        mirrored = entry["any_length"], entry["optimal"], entry["arrivals"]
        agree = mirrored == (summary(entry), entry["proved"], entry["example"]["arrivals"])
        require(agree, "any_length, optimal or arrivals is not that of the proof.")

    def _found(self, found: SearchFields, limits: LimitsJson, folder: Path | None) -> None:
        require("slots" in limits, "A search needs slots in its limits.")
        if found["optimal"]:
            rules = CheckerModel(found["model"])
            check_stateless(self._player(found, rules), rules, limits, found["arrivals"])
        self._witness(found, found, limits)
        is_claimed = found["optimal"] or found.get("any_length")
        require(
            not ("expected" in found and is_claimed), "Nothing is proved of a randomised policy."
        )
        self._asked_of_one(found, "search", limits, objective=found.get("objective"))
        self._skip("method and trials, which say how a sequence was found.")
        if "around" in limits:
            self._skip("That around is the trace of the file, and within the share asked for.")
        self._skip("Whether no sequence is worse (optimal): only prove has a certificate.")
        if not (bounds := found.get("any_length")):
            return
        summaries.check_bounds(bounds)
        if not (folder and (folder / ANY_LENGTH / store.RESULT).exists()):
            self._skip(f"any_length, since the folder {ANY_LENGTH} with its proof is not there.")
            return
        with _within("any_length: "):
            proof = validate(ProofJson, store.read(folder / ANY_LENGTH / store.RESULT))
            ours = pick(Subject, found), {**limits, "slots": None}, bounds
            theirs = pick(Subject, proof), {**proof["limits"], "slots": None}, summary(proof)
            require(ours == theirs, "It is not what the proof beside it shows.")
            self._proof(proof, folder / ANY_LENGTH)

    def _witness(
        self,
        witness: WitnessJson,
        subject: Subject,
        limits: LimitsJson | None = None,
        may_be_shorter: bool = False,
    ) -> None:
        rules = CheckerModel(subject["model"])
        self._witnesses += 1
        player = self._player(subject, rules)
        if "expected" in witness and player:
            self._did("The expected cost and its interval, by playing every run from the seed.")
        elif "expected" in witness:
            self._skip("expected, whose runs need the policy.")
        if not check_witness(witness, rules, player):
            self._skip(
                "That the job waits for ever (unbounded_proved): no state was seen to repeat."
            )
        if limits:
            check_limits(witness["arrivals"], limits, may_be_shorter)
        self._skip("offline_lower_bound. The ratio holds without it, as a lower bound.")

    def _player(self, saved: Subject, rules: CheckerModel) -> Player | None:
        """Return the saved policy to ask again, if it is built in or was named."""
        spec, (name, settings) = saved["policy"], policy_names.split_name(saved)
        if self._folder is None:
            return None
        if saved["policy_kind"] == "built-in":
            policy = policy_names.restore(name, saved)
            self._did("The decisions of built-in policies, by running them again.")
        elif saved["policy_kind"] == "manifest":
            policy = self._manifest(name, saved, rules)
        elif name in self._policies:
            policy = self._policies[name]
            self._did(f"The decisions of {spec}, by running {policy.name} again.")
            self._skip("policy_kind of a user's policy.")
        else:
            self._skip(
                f"That the saved decisions, params and policy_kind are those of {spec}. "
                "--policy runs it."
            )
            return None
        require(settings.keys() <= set(policy.settable), f"{name} has no such parameters.")
        policy = policy.with_params(settings)
        policy_names.check_params(saved, policy)
        if note := earlier_rule(policy):
            self._did(note)
        return rules.player(policy)

    def _manifest(self, name: str, saved: Subject, rules: CheckerModel) -> Policy:
        """Return the rule that a manifest was read as. If the file was named, hold it to that."""
        self._did(f"The decisions of {name}, by running again the rule that it was read as.")
        if isinstance(named := self._policies.get(name), ManifestPolicy):
            now = named.with_params(policy_names.split_name(saved)[1])
            policy_names.check_params(saved, now.fitted(None, rules.size, rules.capacity))
            self._did(f"That {named.name} still gives that rule.")
        else:
            self._skip(f"That the saved rule is what {name} says. --policy reads it.")
        return policy_names.restore(saved["rule"], saved)

    def _proof(self, proof: ProofFields, folder: Path | None) -> None:
        require("expected" not in proof["example"], "Nothing is proved of a randomised policy.")
        rules, lower, upper = CheckerModel(proof["model"]), proof["lower"], proof["upper"]
        player = self._player(proof, rules)
        check_stateless(player, rules, proof["limits"], proof["example"]["arrivals"])
        with _within("example: "):
            self._witness(proof["example"], proof, proof["limits"])
        summaries.check_bounds(summary(proof))
        if lower:
            same(proof["ratio"], Fraction(lower), "ratio")
        require(lower or proof["ratio"] is None, "An unbounded run cannot have a ratio.")
        certain = not lower and (bool(proof["cycle"]) or proof["example"]["unbounded_proved"])
        require(proof["unbounded_proved"] == certain, "unbounded_proved contradicts the example.")
        require(upper or proof["joint_states"] is None, "joint_states needs a certificate.")
        if upper and folder:
            player = self._certificate(proof, Fraction(upper), folder, rules, player)
        check_lower_bound(proof, rules, player)
        self._asked_of_one(proof, "prove", proof["limits"])
        if lower or proof["cycle"]:
            self._did(f"The lower bound {lower}." if lower else "The cycle of empty slots.")

    def _certificate(
        self,
        proof: ProofFields,
        upper: Fraction,
        folder: Path,
        rules: CheckerModel,
        actual: Player | None,
    ) -> Player:
        """Check an upper bound. Returns the policy as the certificate tabulates it."""
        from adversary.checker.certificate import check_files

        try:
            player, states = check_files(folder, upper, proof["limits"], rules, actual)
        except Unlisted:
            self._skip("That the certificate holds in every state of `self`: it lists none.")
            player, states = check_files(folder, upper, proof["limits"], rules, None)
        if actual and actual.policy and actual.policy.is_users:
            check_walks(player, actual.policy, rules, proof["limits"])
            self._did("That the policy keeps no hidden state, and follows the table on long runs.")
        same(proof["joint_states"], states, "joint_states")
        self._did(f"The upper bound {upper}, on every edge among {states:,} joint states.")
        return player


def _users_policies(run: RunJson) -> dict[str, bool]:
    """The name of each policy that is not built in, and whether it is a manifest."""
    if run["command"] == "design":
        return {"designed": False, "simple": False}
    if run["command"] == "reproduce" or run["command"] == "stochastic":
        return {}
    subjects: Sequence[Subject] = (
        run["rows"]
        if run["command"] == "leaderboard"
        else [run["default"] if run["command"] == "tune" else run]
    )
    users = (subject for subject in subjects if subject["policy_kind"] != "built-in")
    return {policy_names.split_name(each)[0]: each["policy_kind"] == "manifest" for each in users}


@contextlib.contextmanager
def _within(place: str) -> Iterator[None]:
    """Say where a discrepancy is. Whatever a crafted value makes the checks raise is one too."""
    try:
        yield
    except Discrepancy as error:
        raise Discrepancy(f"{place}{error}") from None
    except SchemaError as fault:
        raise Discrepancy(f"{place}The run is malformed: {fault}.") from None
    except HiddenState as error:
        raise Discrepancy(f"{place}{error}") from None
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        kind = type(error).__name__
        raise Discrepancy(f"{place}The run is malformed: {kind}: {error}.") from None
