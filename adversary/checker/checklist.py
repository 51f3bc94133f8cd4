"""The record of what was and was not checked, and the policies that the checks may run again."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from adversary.checker import policy_names
from adversary.checker.model import CheckerModel, Discrepancy, Player, require
from adversary.saved.documents import Subject
from adversary.saved.schema import SchemaError
from policies.hidden_state.guard import HiddenState
from policies.loading.specs import earlier_rule_warning
from policies.manifests import ManifestPolicy
from policies.policy import Policy
from sim.errors import InputError


class Checklist:
    """The state that all the checks of one run share.

    `named` holds the user's policies that the caller allows to run. `folder` is the run's folder;
    if it is None, no policy is run and no certificate is read.
    """

    def __init__(self, named: Sequence[Policy], folder: Path | None) -> None:
        self._named = named
        self.folder = folder
        self.policies: dict[str, Policy] = {}  # the named policies, by their names in the run
        self.witness_count = 0
        # Sentences for the user. The dicts serve as ordered sets.
        self.checked: dict[str, None] = {}
        self.not_checked: dict[str, None] = {}

    def mark_checked(self, sentence: str) -> None:
        self.checked[sentence] = None

    def mark_not_checked(self, sentence: str) -> None:
        self.not_checked[sentence] = None

    def match_policies(self, saved_names: Mapping[str, bool]) -> None:
        """Fill `policies`. `saved_names` says of each user's policy whether it is a manifest."""
        self.policies = policy_names.match_to_saved_names(self._named, saved_names)

    def player(self, saved: Subject, model: CheckerModel) -> Player | None:
        """Return the policy of a saved result, ready to run again, and record how it is checked.

        Return None if there is no folder, or if the policy is a user's code that was not named.
        """
        spec = saved["policy"]
        name, settings = policy_names.split_name(saved)
        if self.folder is None:
            return None
        if saved["policy_kind"] == "built-in":
            policy = policy_names.restore_builtin(name, saved)
            self.mark_checked("The decisions of built-in policies, by running them again.")
        elif saved["policy_kind"] == "manifest":
            policy = self._manifest_policy(name, saved, model)
        elif name in self.policies:
            policy = self.policies[name]
            self.mark_checked(f"The decisions of {spec}, by running {policy.name} again.")
            self.mark_not_checked("policy_kind of a user's policy.")
        else:
            self.mark_not_checked(
                f"That the saved decisions, params and policy_kind are those of {spec}. "
                "Name it with --policy to check them."
            )
            return None
        require(settings.keys() <= set(policy.settable), f"{name} has no such parameters.")
        policy = policy.with_params(settings)
        policy_names.check_params(saved, policy)
        if note := earlier_rule_warning(policy, model):
            self.mark_checked(note)
        return model.player(policy)

    def _manifest_policy(self, name: str, saved: Subject, model: CheckerModel) -> Policy:
        """Return the built-in policy that a manifest was read as.

        If the caller named the manifest's file, check that it still gives the saved parameters.
        """
        self.mark_checked(
            f"The decisions of {name}, by running again the rule that it was read as."
        )
        if isinstance(named := self.policies.get(name), ManifestPolicy):
            revision = saved["params"].get("revision", 2)
            current = named.revised(revision).with_params(policy_names.split_name(saved)[1])
            policy_names.check_params(saved, current.fitted(None, model.size, model.capacity))
            self.mark_checked(f"That {named.name} still gives that rule.")
        else:
            self.mark_not_checked(
                f"That the saved rule is what {name} says. Name it with --policy to check that."
            )
        return policy_names.restore_builtin(saved["rule"], saved)


@contextlib.contextmanager
def discrepancy_prefix(prefix: str) -> Iterator[None]:
    """Put `prefix`, which names a part of the run, before any Discrepancy raised in the block.

    Errors that a damaged or forged value can cause in a check become a Discrepancy too.
    """
    try:
        yield
    except Discrepancy as error:
        raise Discrepancy(f"{prefix}{error}") from None
    except SchemaError as error:
        raise Discrepancy(f"{prefix}The run is malformed: {error}.") from None
    except HiddenState as error:
        raise Discrepancy(f"{prefix}{error}") from None
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        kind = type(error).__name__
        raise Discrepancy(f"{prefix}The run is malformed: {kind}: {error}.") from None
