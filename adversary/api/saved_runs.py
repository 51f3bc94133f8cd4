"""`load` and `write_report`: what can be done with a run after it is over."""

import os
from pathlib import Path
from typing import Any

from adversary.api import results
from adversary.api.results import Result, view
from adversary.api.run import Out, open_listener
from adversary.checker import recheck
from adversary.report.renderer import render_in_background
from adversary.saved import store
from adversary.saved.documents import RunJson
from adversary.saved.progress_updates import Listener, OnProgress, Progress
from adversary.saved.schema import validate_run
from sim.errors import InputError

_RESULT_CLASSES: dict[str, type[Result[Any]]] = {
    "eval": results.Evaluation,
    "search": results.SearchResult,
    "prove": results.Proof,
    "design": results.Design,
    "leaderboard": results.Leaderboard,
    "tune": results.Tuning,
    "audit": results.Audit,
    "reproduce": results.Reproduction,
    "stochastic": results.StochasticResult,
}


def load(run: str | os.PathLike[str]) -> Any:
    """Return the result of a saved run. No policy is run.

    Parameters
    ----------
    run
        The run's folder, as given to `out`, or the path of its result.json.

    Returns
    -------
    result
        An object of the class that the run's function returns, such as a `Proof` for `prove`.

    Raises
    ------
    InputError
        If there is no run at that path, or it is damaged, or its numbers fail their check.

    Examples
    --------
    >>> _ = adversary.evaluate("full", [1], adversary.Model(alpha=4), out="one-job")
    >>> adversary.load("one-job").policy_cost
    9
    """
    path = store.locate(run)
    document = read_verified(path)
    return view(_RESULT_CLASSES[document["command"]], document, path.absolute().parent)


def write_report(
    run: str | os.PathLike[str] | Result[Any], out: Out = None, *, progress: OnProgress = None
) -> Path:
    """Write a run's report.html and figures, and a leaderboard's tables.

    Parameters
    ----------
    run
        A result, the folder of a saved run, or the path of its result.json.
    out
        The folder to write in, or a path that ends in .html to write the page alone. The default is
        the run's folder, or a new folder under runs/ for a result that has none.
    progress
        True for a progress bar, or a function to call with each `Progress`. By default nothing is
        shown.

    Returns
    -------
    Path
        The path of the HTML page.

    Raises
    ------
    InputError
        If the run is missing or damaged, if it is the row of a policy that failed, or if the files
        cannot be written.

    Examples
    --------
    >>> result = adversary.evaluate("lg", [3, 0, 0, 3])
    >>> adversary.write_report(result, "lg").as_posix()
    'lg/report.html'
    """
    if not isinstance(run, Result):
        path = store.locate(run)
        document = read_verified(path)
        folder = path.parent
    elif run._run:
        document = run._run
        folder = run._folder or store.new_folder(run._run["command"])
    else:
        raise InputError("This policy failed, so it has no report.")
    folder = folder if out is None else Path(out)
    try:
        with open_listener(progress) as listener:
            files = _report_files(document, listener)
    except (LookupError, TypeError) as error:
        raise InputError(f"The run is damaged: {error!r}.") from None
    page = "report.html"
    if out is not None and folder.suffix.lower() == ".html":  # the page alone, under that name
        files = {folder.name: files[page]}
        page = folder.name
        folder = folder.parent
    try:
        for name, contents in files.items():
            store.write(folder / name, contents)
    except OSError as error:
        raise InputError(f"Cannot write the report in {folder}: {error.strerror}.") from None
    return folder / page


def _report_files(document: RunJson, listener: Listener) -> dict[str, bytes]:
    """Return the report's files by name, from the background renderer if there is one."""
    if listener:
        listener(Progress(stage="writing the report"))
    if files := render_in_background(document):
        return files
    from adversary.report.html_report import report_files

    return report_files(document, listener)


def read_verified(path: Path) -> RunJson:
    """Read a result file, and raise InputError unless its numbers and its schema check out."""
    document = store.read(path)
    if discrepancy := recheck(document):
        raise InputError(f"{path} does not pass its check. {discrepancy}")
    return validate_run(document)
