"""Calls the API for a command, prints the result, and sets the exit status."""

import contextlib
import functools
import os
import shlex
import sys
from collections.abc import Callable
from typing import Any, NoReturn, cast

import click
from rich.console import Console

import adversary
from adversary.cli import child_process
from adversary.cli.child_process import BAD_INPUT, CHECK_FAILED, INTERRUPTED
from adversary.cli.gate import Gate, Verdict, second_verdicts, verdicts
from adversary.cli.interrupts import Call, Interrupted, Result, call_interruptibly
from adversary.cli.options import ApiCall, Options
from adversary.report import terminal
from adversary.report.tables import table
from adversary.report.terminal import safe_text
from adversary.saved import store
from adversary.saved.documents import RunJson


def _console(stderr: bool = False) -> Console:
    console = Console(file=sys.stderr if stderr else child_process.result_stream(), highlight=False)
    if not console.is_terminal and "COLUMNS" not in os.environ:
        console.width = 100
    return console


def _print_stderr(message: str, style: str = "") -> None:
    _console(stderr=True).print(safe_text(message, style), soft_wrap=True)


def _fail(message: object, status: int = BAD_INPUT) -> NoReturn:
    """Print the message to standard error, and exit with the status."""
    _print_stderr(f"Error: {message}" if status == BAD_INPUT else str(message), "red")
    raise child_process.CheckFailed if status == CHECK_FAILED else SystemExit(status)


def print_json(document: store.Json) -> None:
    click.echo(store.to_bytes(document).decode(), child_process.result_stream(), nl=False)


def call_or_exit(call: Call[Result], show: Callable[[RunJson], None] | None = None) -> Result:
    """Return the result of the call, or exit on bad input, lack of memory or Ctrl-C.

    On Ctrl-C, `show` is given the result so far, if there is one.
    """
    try:
        return call_interruptibly(call)
    except adversary.InputError as error:
        _fail(error)
    except MemoryError:
        _fail("The machine ran out of memory. Lower the limits or --jobs.")
    except Interrupted as stop:
        try:
            if show and stop.partial:
                show(stop.partial)
            else:
                _print_stderr("Interrupted before there was a result." if show else "Interrupted.")
        finally:  # even if printing fails, since an ordinary exit would wait for the solver
            _exit_interrupted()


def _exit_interrupted() -> NoReturn:
    """Exit at once: the call may be in a compiled loop, and cannot be waited for."""
    from adversary.compute.workers import stop_processes

    with contextlib.suppress(OSError):
        child_process.result_stream().flush()
        sys.stderr.flush()
    stop_processes()
    child_process.report_status(INTERRUPTED)
    os._exit(INTERRUPTED)


def run_and_show(name: str, given: Options, prepare: Callable[[Options], ApiCall]) -> None:
    """Run a command, print its result, and exit if a gate fails.

    `prepare` removes from the options those that it reads itself, and returns the API function to
    call with the others.
    """
    as_json = given.pop("as_json")
    gate = Gate(**{name: given.pop(name) for name in Gate._fields if name in given})
    out = given["out"] = given["out"] or str(store.new_folder(name))

    def show(document: RunJson) -> None:
        if as_json:
            print_json(document)
        else:
            terminal.show(document, _console())

    def show_partial(document: RunJson) -> None:
        show(document)
        if os.path.exists(os.path.join(out, store.RESULT)):
            _print_stderr(
                f"Interrupted. To resume, run the same command with --out {shlex.quote(out)}"
            )
        else:
            _print_stderr("Interrupted. The result could not be saved.")

    call = functools.cache(lambda: prepare(given))  # a trace on standard input can be read once

    def run(**changes: object) -> RunJson:
        """Call the API with these options changed, and return the result as a document."""
        try:
            result = call_or_exit(
                lambda progress: call()(**given | changes, progress=progress), show_partial
            )
        except adversary.SaveError as error:
            show(error.document)
            _fail(error)
        return cast(RunJson, result.to_json())

    document = run()
    show(document)
    if name == "eval":  # no report: eval is often run in a loop, and figures take longer
        _print_stderr(f"Saved in {out}", "dim")
    else:
        report = call_or_exit(lambda progress: adversary.write_report(out, progress=progress))
        _print_stderr(f"Saved in {out}; the report is {report}", "dim")
    if isinstance(gate.max_wait, int | float):
        gate = gate.in_real_time(document, _given_trace(call(), given))
    try:
        all_verdicts = list(verdicts(document, gate))
    except adversary.InputError as error:
        _fail(error)
    if objective := gate.second_objective(document):
        folder = os.path.join(out, objective)
        _print_stderr(f"For the other gate, searching for the worst {objective} too, in {folder}")
        all_verdicts += second_verdicts(run(objective=objective, out=folder), gate, folder)
    _apply_verdicts(list(dict.fromkeys(all_verdicts)))


def _given_trace(call: ApiCall, given: Options) -> "adversary.Trace | None":
    """Return the trace as it was read, before the API chose a slot width for it."""
    arguments = (*getattr(call, "args", ()), *given.values())
    return next((each for each in arguments if isinstance(each, adversary.Trace)), None)


def _apply_verdicts(all_verdicts: list[Verdict]) -> None:
    """Exit with CHECK_FAILED if any verdict fails, and otherwise print each as a warning."""
    if failures := [verdict.text for verdict in all_verdicts if not verdict.passes]:
        _fail("\n".join(failures), CHECK_FAILED)
    for verdict in all_verdicts:
        _print_stderr(f"Warning: {verdict.text}", "bold yellow")


def show_verification(result: "adversary.Verification", as_json: bool) -> None:
    """Print the outcome of `verify`, and exit with CHECK_FAILED if it found a discrepancy."""
    console = _console()
    if as_json:
        print_json(result.to_json())
    elif result.ok:
        console.print(safe_text("Verified.", "bold green"))
        for heading, lines in (("Checked", result.checked), ("Not checked", result.not_checked)):
            for line in lines:
                console.print(safe_text(f"{heading}: {line}"), soft_wrap=True)
    if not result.ok:
        _fail(f"Not verified. {result.discrepancy}", CHECK_FAILED)


def show_policies(policies: list[dict[str, Any]]) -> None:
    rows = [
        [
            policy["name"],
            policy["family"],
            policy["summary"],
            " ".join(f"{name}={value}" for name, value in policy["params"].items()),
        ]
        for policy in policies
    ]
    _console().print(
        terminal.rich_table(table(["policy", "family", "rule", "parameters"], rows, "llll"))
    )
