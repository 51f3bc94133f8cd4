"""The report of `design`: the two bounds, the policies, and the adversary's first moves."""

import itertools
from functools import partial

from adversary.problem.number_text import count_text, ratio_text
from adversary.report import tables
from adversary.report.drawing import design as drawing
from adversary.report.section import Section, limits_text, model_text
from adversary.report.sections.proof import RANDOMISED_CAVEAT, bounds_text, fraction_text
from adversary.saved.documents import POLICY, DesignJson, OpeningMove
from adversary.saved.ranking import range_of


def outline(run: DesignJson) -> list[Section]:
    lower, upper = fraction_text(run["lower"]), run["upper"]
    peak = run["limits"]["peak"]
    headline = f"Best possible ratio at least {lower}: neither designed nor simple was proved"
    if upper:
        headline = f"Best possible ratio between {lower} and {fraction_text(upper, up=True)}"
    opening = Section(
        f"Design: {model_text(run['model'])}; {limits_text(run['limits'])}",
        "bounds",
        f"Best possible ratio {lower}, proved" if run["proved"] else headline,
        [f"No online policy can be below {lower}. {RANDOMISED_CAVEAT}", *_advice(run)],
        figure=partial(drawing.bounds, run),
        table=_ratio_table(run),
        notes=[
            f"The policies 'designed' and 'simple' are saved in {POLICY}. With more than "
            f"{count_text(peak, 'job')} a slot they still finish every job, but no ratio is proved."
        ],
    )
    policies = Section(
        "The policies",
        "policies",
        paragraphs=[
            _table_text(run),
            _SIMPLE_TEXT,
        ],
        figure=partial(drawing.policies, run),
        detail=True,
    )
    moves = Section(
        "The adversary's opening",
        "opening",
        paragraphs=[_STRATEGY_TEXT.format(lower)],
        facts={f"slot {t}": _move_text(move) for t, move in enumerate(run["opening"], 1)},
        detail=True,
    )
    return [opening, policies, moves] if run["opening"] else [opening, policies]


_SIMPLE_TEXT = (
    "The policy 'simple' has a range of backlogs for each number of servers, drawn as a bar. When "
    "the backlog leaves that range, it changes its servers at once. Within the range, a timer sums "
    "how far the backlog is above or below the black mark, and adds or removes one server when "
    "the sum is large enough."
)
_STRATEGY_TEXT = (
    "The adversary has a reply to every choice of the policy. When it stops, it sends no more "
    "jobs: however the policy then finishes, the policy pays at least {} times the offline cost. "
    "Below is one way that the game can go."
)


def _table_text(run: DesignJson) -> str:
    if not run["table"]:
        return "No table was found that does better than 'simple', so 'designed' is that rule."
    opening = f"The policy 'designed' is a table of {len(run['table']):,} states, which remember"
    if "lookahead" in run["model"]:
        return f"{opening} the recent and the coming arrivals. Its ratio is for true forecasts."
    return (
        f"{opening} the recent arrivals. So it can choose different servers for the same backlog. "
        "The larger a dot, the more entries of the table make that choice."
    )


def _advice(run: DesignJson) -> list[str]:
    """Say what to try next if the run finished without proving the best possible ratio."""
    if run["proved"] or not run["complete"]:
        return []
    if run["upper"]:
        return ["The bounds have not met. To continue, run design again with this folder as --out."]
    return ["Unless a notice gives another cause, a lower --peak or a higher --time may help."]


def _ratio_table(run: DesignJson) -> tables.TextTable:
    """Tabulate the lower bound for every online policy, and the ratio of each policy."""
    rows = [["any online policy", f"at least {fraction_text(run['lower'])}"]]
    for name, ratio in (("designed", run["upper"]), ("simple", run["simple_ratio"])):
        text = f"at most {fraction_text(ratio, up=True)}" if ratio else "no upper bound proved"
        rows.append([name, f"exactly {fraction_text(ratio)}" if ratio == run["lower"] else text])
    for each in sorted(run["paper"], key=range_of):
        known = each["upper"] or each["unbounded"]
        text = bounds_text(each) if known else f"at least {ratio_text(range_of(each).low)}"
        rows.append([each["policy"], text])
    return tables.table(["policy", "competitive ratio"], rows, "ll")


def _move_text(move: OpeningMove) -> str:
    """Describe one move of the adversary, and its reply to each answer of the policy."""

    def jobs(count: int) -> str:
        return count_text(count, "job") if count else "nothing"

    cases = []
    for reply, group in itertools.groupby(enumerate(move["replies"]), key=lambda pair: pair[1]):
        first, *others = (servers for servers, _ in group)
        answers = f"{first} to {others[-1]} servers" if others else count_text(first, "server")
        if others and reply is None and others[-1] == len(move["replies"]) - 1:
            answers = f"{first} or more servers"
        reaction = "stops" if reply is None else f"sends {jobs(reply)} next"
        cases.append(f"Against {answers} it {reaction}.")
    return (
        f"It sends {jobs(move['jobs'])}, and the backlog is {move['backlog']}. {' '.join(cases)} "
        f"Suppose that the policy runs {count_text(move['servers'], 'server')}."
    )
