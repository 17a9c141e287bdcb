"""The one way in which a command that computes ends: saving, limits, `--json`, `--fail-on` and the exit status.

Such a command is decorated with `computing()`. It prints its answer, and returns a `Result`, `Findings` or an `Answer`.
If it has the options `out` and `verbose`, they are acted on here. If it takes `**run_options`, it gets
the options that all simulations share, such as `--seed` and `--jobs`.
"""

import inspect
import json
from collections.abc import Callable, Collection
from contextlib import nullcontext, suppress
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from gridrisk.cli.console import echo, note, output_to_errors, say, show_notes, tell, warn
from gridrisk.cli.options import RUN_OPTIONS
from gridrisk.cli.outcome import Answer, Ending, Status, status_of
from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.core.notes import Code, code_of

_ENDING_OPTIONS = {
    "as_json": (
        Annotated[
            bool, typer.Option("--json", help="Print one JSON document, and all else to standard error.")
        ],
        False,
    ),
    "fail_on": (
        Annotated[
            list[str] | None,
            typer.Option(metavar="CODE", help="End with status 4 if this warning arises. May be repeated."),
        ],
        None,
    ),
}


def computing(
    saves_itself: bool = False, without: Collection[str] = ()
) -> Callable[[Callable[..., Any]], Callable[..., None]]:
    """Return a decorator that adds the shared options to a command, then saves its result and sets the exit status.

    Options in `without` are left out. If the command `saves_itself`, its result is not saved again.
    """

    def decorate(command: Callable[..., Any]) -> Callable[..., None]:
        @wraps(command)
        def ended(as_json: bool = False, fail_on: list[str] | None = None, **arguments: Any) -> None:
            ending = Ending(command.__name__)
            try:
                with output_to_errors() if as_json else nullcontext():
                    codes, out = _codes(fail_on or []), arguments.get("out")
                    _check_before_work(out, as_json and arguments.get("csv", False))
                    _record_and_save(
                        ending, command(**arguments), out, saves_itself, arguments.get("verbose")
                    )
                    ending.status = _exit_status(ending, codes)
            except BaseException as error:
                _fail(ending, error)
                raise
            finally:
                if as_json:
                    from gridrisk.cli.document import document

                    echo(json.dumps(document(ending), allow_nan=False) + "\n")
            if ending.status:
                raise typer.Exit(int(ending.status))

        parameters = _parameters(command, without)
        ended.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        ended.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return ended

    return decorate


def _parameters(command: Callable[..., Any], without: Collection[str]) -> list[inspect.Parameter]:
    """Return the parameters that typer makes options of: the command's own, then the shared ones that it lacks."""
    own = dict(inspect.signature(command).parameters)
    shared = {**RUN_OPTIONS, **_ENDING_OPTIONS} if own.pop("run_options", None) else _ENDING_OPTIONS
    return [*own.values()] + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default)
        for name, (annotation, default) in shared.items()
        if name not in own and name not in without
    ]


def _codes(texts: list[str]) -> set[str]:
    """Return the set of warning codes that `--fail-on` names. A misspelt one would never match, so it is refused."""
    codes, known = {word.strip().lower() for text in texts for word in text.split(",")}, [*map(str, Code)]
    if unknown := sorted(codes.difference(known)):
        raise InputError(
            Problem(f"--fail-on: the code {code!r} is not known", suggest(code, known)) for code in unknown
        )
    return codes


def _check_before_work(out: Path | None, has_two_formats: bool) -> None:
    """Refuse two output formats, or a result folder that cannot be used, before any time is spent."""
    from gridrisk.files.result_folder import check_folder

    if has_two_formats:
        raise InputError(Problem("there can be only one format", "Give --csv or --json"))
    if out is not None:
        check_folder(out)


def _record_and_save(
    ending: Ending, found: Any, out: Path | None, is_saved: bool, verbose: bool | None
) -> None:
    """Record a command's findings in `ending`, and write its result folder if `out` names one."""
    if isinstance(found, Answer):
        ending.answer = found
    elif hasattr(type(found), "result"):  # findings, whose study is run only to be saved
        ending.answer = Answer(
            found.name, found.summary, found._tables(), found.diagnostics, found.warnings, found.assumptions
        )
        if out is not None:
            ending.result = found.result
            warn(text for text in found.result.warnings if text not in found.warnings)
    else:
        ending.result = found
    if verbose is not None:
        show_notes(found.assumptions, verbose)
    if out is not None and ending.result is not None:
        if not is_saved:
            ending.result.save(out)
        ending.folder = out
        say(f"\nResults are in {out}; open {out / 'report.html'}")


def _exit_status(ending: Ending, codes: set[str]) -> Status:
    """Return the exit status of a command that has run, and print why. A study's limits do not apply to decisions."""
    from gridrisk.tables.verdicts import doubtful_limits, exceeded_limits

    status = Status.DONE
    if ending.result is not None and ending.answer is None:
        if ending.result.partial:
            note("Interrupted. The result is partial.")
            return Status.FAILED
        warn(doubtful_limits(ending.result))
        if exceeded := exceeded_limits(ending.result):
            tell("\n".join(exceeded), "red")
            status = Status.LIMIT_EXCEEDED
    if met := codes.intersection(map(code_of, ending.notes("warnings") + ending.notes("assumptions"))):
        note(f"--fail-on: {some_of(sorted(met))} arose.", "red")
        return Status.WARNED
    return status


def _fail(ending: Ending, error: BaseException) -> None:
    """Record an error in `ending`, and save any result that it carries to a temporary folder."""
    ending.status = status_of(error)
    if isinstance(error, InputError):
        ending.problems = error.problems
    elif isinstance(error, Exception) and not isinstance(error, typer.Exit):
        ending.problems = [Problem(str(error))]
    if not ending.problems or (result := getattr(error, "result", None)) is None:
        return
    from gridrisk.results.storage import rescue

    ending.result = result
    with suppress(KeyboardInterrupt):
        ending.folder = rescue(result)
    if ending.folder is not None:
        error.add_note(
            f"The result is kept in {ending.folder}. To save it elsewhere, in Python: "
            f"gridrisk.load_result({str(ending.folder)!r}).save(FOLDER)"
        )
