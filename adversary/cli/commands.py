"""Each command reads its arguments and makes one call to the API."""

from collections.abc import Callable
from functools import partial
from typing import Any

import click

import adversary
from adversary.cli import child_process, options
from adversary.cli.help import Command
from adversary.cli.options import ApiCall, Options, pop_model, read_traces


class _Commands(click.Group):
    command_class = Command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:  # while still loading; click would exit with 1
            ctx.exit(130)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="capacity-adversary")
def main() -> None:
    """Find, and where it fits prove, the worst input for a server-scaling policy.

    A POLICY is a built-in name (lg, quad:beta=2), your own function (mine.py:patient,
    mine.py:patient:share=0.3) or an autoscaler's manifest (api.yaml, api.yaml:maximum=80).

    Exit status: 0 done, 1 a check failed, 2 bad input, 3 an internal error, 130 interrupted.
    """


def _run(name: str, given: Options, prepare: Callable[[Options], ApiCall]) -> None:
    """Call `run_and_show`, after starting the process that will draw the report."""
    if child_process.is_child() and name != "eval":
        from adversary.report.renderer import start_renderer

        start_renderer()
    from adversary.cli.execution import run_and_show

    run_and_show(name, given, prepare)


@main.command(
    examples=[
        "mine.py:patient --alpha 16 --peak 8",
        "api.yaml --around week.csv --within 20% --idling --energy 1 --capacity 50/s",
    ]
)
@click.argument("policy")
@options.model
@options.limits
@options.effort(
    "Budget.  [default: 10; 60 for --method exact]", "Budget in trials, for a repeatable result."
)
@click.option(
    "--objective",
    type=click.Choice(["ratio", "wait"]),
    help="What to maximise.  [default: ratio; wait if --max-wait is the only gate]",
)
@options.max_wait
@options.output
@options.trace_format
def search(policy: str, **given: Any) -> None:
    """Find the worst sequence within limits."""
    max_wait = given["max_wait"]
    given["objective"] = given["objective"] or (
        "ratio" if max_wait is None or given["max_ratio"] else "wait"
    )

    def prepare(rest: Options) -> ApiCall:
        read_traces(rest)
        options.check_max_wait(max_wait, rest["around"])
        return partial(adversary.search, policy, pop_model(rest))

    _run("search", given, prepare)


@main.command(examples=["lg --alpha 16 --peak 8", "mine.py:patient --max-ratio 12 --require-proof"])
@click.argument("policy")
@options.model
@options.any_length_limits
@options.option("--time", options.parse_seconds, "SECONDS", "Budget.  [default: 60]")
@options.machine
@click.option(
    "--require-proof",
    is_flag=True,
    help="Exit 1 unless an upper bound is proved, within --max-ratio if that is given.",
)
@options.output
def prove(policy: str, **given: Any) -> None:
    """Prove the worst ratio over every length."""
    _run("prove", given, lambda rest: partial(adversary.prove, policy, pop_model(rest)))


@main.command(examples=["--alpha 4 --peak 3", "--alpha 16 --peak 4 --time 10m --out runs/best"])
@options.model
@options.peak
@options.option("--time", options.parse_seconds, "SECONDS", "Budget.  [default: 60]")
@options.machine
@options.saving
def design(**given: Any) -> None:
    """Search for the online policy with the lowest ratio.

    It also proves a lower bound for every online policy. The policies are written to
    RUN/policy.py. Running it again with the same --out goes on from the saved bounds.
    """
    _run("design", given, lambda rest: partial(adversary.design, pop_model(rest)))


@main.command(
    "eval",
    examples=[
        'lg --arrivals "(3 0 0) x 10"',
        "keda --trace requests.csv --slot 15s --idling --energy 1",
    ],
)
@click.argument("policy")
@options.option("--arrivals", str, "3,0,0", "Jobs in each slot; also '(3 0 0) x 10'.")
@options.option(
    "--forecast", str, "3,0,0", "The prediction for each slot.  [default: the arrivals]"
)
@options.trace
@options.model
@options.seed
@options.max_wait
@options.output
@options.trace_format
def evaluate(policy: str, arrivals: str | None, **given: Any) -> None:
    """Compare a policy with the optimum on given arrivals."""
    if (arrivals is None) == (given["trace"] is None):
        raise click.UsageError("Give either --arrivals or --trace.")
    max_wait = given["max_wait"]

    def prepare(rest: Options) -> ApiCall:
        from adversary.problem.sequence_text import parse

        model = pop_model(rest)
        if rest["forecast"] is not None:
            rest["forecast"] = parse(rest["forecast"], "--forecast")
        read_traces(rest)
        options.check_max_wait(max_wait, rest["trace"])
        return partial(
            adversary.evaluate, policy, rest.pop("trace") or parse(arrivals or ""), model
        )

    _run("eval", given, prepare)


@main.command(
    examples=[
        "--any-length --alpha 1,4,16,64",
        "hpa keda --trace requests.csv --slot 15s --idling --energy 1",
    ]
)
@click.argument("policies", nargs=-1, metavar="[POLICY]...")
@click.option(
    "--alpha",
    "alphas",
    type=options.parse_alphas,
    metavar="A,B,...",
    default="1,4,16",
    help="Weights of the switching cost.  [default: 1,4,16]",
)
@options.option("--name", str, "TEXT", "A name to show; one for each POLICY.", multiple=True)
@options.model_without_alpha
@options.limits_with(options.peaks, options.errors)
@options.trace
@options.any_length
@options.effort(
    "Budget of each cell.  [default: 5; 60 for --any-length]", "Budget of each cell in trials."
)
@options.output
@options.trace_format
def leaderboard(policies: tuple[str, ...], name: tuple[str, ...], **given: Any) -> None:
    """Rank policies by their worst ratio, or on a trace.

    With no POLICY it ranks the paper's, and with --idling the autoscalers too.
    """
    if name and not len(name) == len(set(name)) == len(policies):
        raise click.UsageError("Give a different --name for each POLICY, in their order.")
    entrants = dict(zip(name, policies, strict=True)) if name else policies

    def prepare(rest: Options) -> ApiCall:
        read_traces(rest)
        return partial(adversary.leaderboard, entrants, pop_model(rest))

    _run("leaderboard", given, prepare)


@main.command(
    examples=[
        "gamma --vary gamma=0:1 --peak 4 --any-length",
        "keda --vary cooldown=0:600 --trace week.csv --idling --energy 1",
    ]
)
@click.argument("policy")
@options.option(
    "--vary",
    options.parse_ranges,
    "NAME=LOW:HIGH",
    "A parameter to tune; may be repeated.",
    multiple=True,
    required=True,
)
@options.model
@options.limits
@options.trace
@options.any_length
@options.effort("Budget for all the searches.", "Settings to try.  [default: 48]")
@options.output
@options.trace_format
def tune(policy: str, vary: options.GivenRanges, **given: Any) -> None:
    """Find the parameters with the lowest worst-case ratio."""
    ranges = options.merge_ranges(vary)

    def prepare(rest: Options) -> ApiCall:
        read_traces(rest)
        return partial(adversary.tune, policy, pop_model(rest), vary=ranges)

    _run("tune", given, prepare)


@main.command(
    examples=[
        "api.yaml --trace day.csv --capacity 50/s --startup 60s --max-wait 30s",
        "api.yaml --trace day.csv --capacity 50/s --startup 60s --max-wait 30s --replicas pods.csv",
    ]
)
@click.argument("policy", metavar="MANIFEST")
@options.option("--trace", str, "FILE", "The traffic; - is standard input.", required=True)
@options.option("--capacity", options.parse_amount, "50/s", "What one pod serves.", required=True)
@options.option(
    "--startup", options.parse_amount, "60s", "Time until a new pod serves.", required=True
)
@options.option("--max-wait", str, "30s", "Exit 1 if a longer wait is found.", required=True)
@options.option(
    "--within",
    options.parse_share,
    "20%",
    "How far the traffic may stray.  [default: 20%]",
    default="20%",
)
@options.option(
    "--vary",
    options.parse_ranges,
    "NAME=LOW:HIGH",
    "A setting that may change.  [default: the main ones]",
    multiple=True,
)
@options.option("--replicas", str, "FILE", "Observed replica counts, to check the model against.")
@options.option("--time", options.parse_seconds, "SECONDS", "Budget.  [default: 60]")
@options.option("--trials", int, "N", "Settings to try, for a repeatable result.")
@options.seed
@options.jobs
@options.scheduler
@options.saving
@options.trace_format
def audit(policy: str, vary: options.GivenRanges, max_wait: str, **given: Any) -> None:
    """Find the cheapest settings that keep waits within a limit.

    It also says whether the manifest as it is keeps the limit, under traffic near the trace.
    """
    ranges = options.merge_ranges(vary)

    def prepare(rest: Options) -> ApiCall:
        read_traces(rest)
        return partial(adversary.audit, policy, rest.pop("trace"), vary=ranges, max_wait=max_wait)

    _run("audit", given, prepare)


@main.command(examples=["", "literature --out runs/literature"])
@click.argument(
    "parts", nargs=-1, type=click.Choice(["lower-bound", "claims", "figures", "literature"])
)
@options.saving
def reproduce(parts: tuple[Any, ...], **given: Any) -> None:
    """Recompute the paper, or other published results.

    The default is the paper's three parts: lower-bound, claims and figures.
    """
    _run("reproduce", given, lambda rest: partial(adversary.reproduce, *parts))


@main.command(
    examples=["alg1 --rate 8 --alpha 1", "alg3:c1=2 --rate 1:64 --switching quadratic"],
    refused_options="job_size idling capacity startup initial wait_price service_price lookahead",
)
@click.argument("policy")
@options.option(
    "--rate",
    options.parse_rate,
    "L|LOW:HIGH",
    "Arrival rate, or a range to find the worst in.",
    required=True,
)
@options.model
@click.option("--single-server", is_flag=True, help="Your function gives the speed of one server.")
@options.seed
@options.output
def stochastic(policy: str, **given: Any) -> None:
    """Price a policy under Poisson arrivals in continuous time.

    POLICY is alg1, alg2, alg3, or your own function of (n, rate, alpha).
    """
    _run(
        "stochastic",
        given,
        lambda rest: partial(adversary.stochastic, policy, model=pop_model(rest)),
    )


@main.command(examples=["runs/mine", "runs/mine --policy mine.py:patient"])
@click.argument("run")
@options.option(
    "--policy",
    str,
    "POLICY",
    "Check against this function or manifest; may be repeated.",
    multiple=True,
)
@options.as_json
def verify(run: str, policy: tuple[str, ...], as_json: bool) -> None:
    """Recheck a saved run. No user's code runs unless --policy names it."""
    from adversary.cli.execution import call_or_exit, show_verification
    from adversary.saved.progress_updates import Progress

    def check(progress: Callable[[Progress], None]) -> Any:
        progress(Progress(stage="checking"))
        return adversary.verify(run, *policy)

    show_verification(call_or_exit(check), as_json)


@main.command(examples=["runs/mine", "runs/board/cells/02-lg"])
@click.argument("run")
@options.as_json
def report(run: str, as_json: bool) -> None:
    """Write RUN/report.html again."""
    from adversary.cli.execution import call_or_exit, print_json

    path = call_or_exit(lambda progress: adversary.write_report(run, progress=progress))
    if as_json:
        print_json({"format": 1, "command": "report", "report": str(path)})
    else:
        click.echo(path, child_process.result_stream())


@main.command(examples=["runs/audit --format k6", "runs/mine --format csv --slot 15s"])
@click.argument("run")
@click.option(
    "--format", "kind", type=click.Choice(["k6", "csv"]), required=True, help="What to write."
)
@options.option("--slot", str, "WIDTH", "Width of a slot, for a run that has none.")
def export(run: str, kind: Any, slot: str | None) -> None:
    """Print a run's arrivals as a load test."""
    from adversary.cli.execution import call_or_exit

    text = call_or_exit(lambda _: adversary.export(run, kind, slot=slot))
    click.echo(text, child_process.result_stream(), nl=False)


@main.command(examples=["", "--json"])
@options.as_json
def policies(as_json: bool) -> None:
    """List the built-in policies and their parameters."""
    from adversary.cli.execution import print_json, show_policies

    found = adversary.builtin_policies()
    if as_json:
        print_json({"format": 1, "command": "policies", "policies": found})
    else:
        show_policies(found)
