"""What each command does. Results go to standard output; progress and warnings to standard error."""

import io
import os
import tomllib
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import fieldtw

from ..api.terminal import Unprinted, complain, say, tell
from ..errors import InputError, Interrupted, RunError
from ..model.experiment import Experiment
from ..model.runfile import load, model_names, model_text, parse_setting
from ..results.files import check_writable, replacing


def _experiment(arguments: Namespace) -> Experiment:
    return load(arguments.source).set(dict(map(parse_setting, arguments.set)))


def _figure_path(path: Path, result: str | None) -> Path:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError("a figure's name must end in .png, .pdf or .svg.", str(path))
    if result is not None and path.resolve() == Path(result).resolve():
        raise InputError("the figure would overwrite the result. End the result's name in .nc.", str(path))
    check_writable(path)
    return path


def _draw(result: Any, path: Path) -> None:
    from ..plot import overview

    figure, image = overview(result), io.BytesIO()
    with replacing(path) as draft:
        figure.savefig(image, format=path.suffix[1:].lower(), dpi=130)
        draft.write_bytes(image.getvalue())
    tell(f"Wrote {path}")


def _report(arguments: Namespace, name: str, compute: Callable[[], Any]) -> None:
    """Print a result, even a partial or an unsaved one, and draw it if asked."""
    output = arguments.output and os.path.expanduser(arguments.output)  # noqa: PTH111
    if output is not None and Path(output).name in ("", ".."):
        raise InputError("give the name of a file.", "--output")
    figure = (
        _figure_path(Path(output or Path(name).name or "fieldtw").with_suffix(".png"), output)
        if getattr(arguments, "plot", False)
        else None
    )
    try:
        result = compute()
    except (Interrupted, RunError) as error:
        partial = error.result
        if partial is not None and (
            isinstance(error, Interrupted) or partial.attrs["status"] == "complete" or "qfi_change" in partial
        ):
            for line in partial.attrs["warnings"].splitlines():
                complain("warning", line)
            with suppress(Unprinted):
                say(fieldtw.summary(partial), only_copy=True)
        raise
    try:
        say(fieldtw.summary(result), only_copy=not output)
    finally:
        if output:
            tell(f"Wrote {output}")
        if figure:
            _draw(result, figure)


def run(arguments: Namespace) -> None:
    experiment = _experiment(arguments)
    options = {"force": arguments.force, "resume": arguments.resume, "executor": arguments.scheduler}
    _report(arguments, arguments.source, lambda: fieldtw.run(experiment, arguments.output, progress=True, **options))


def optimise(arguments: Namespace) -> None:
    experiment = _experiment(arguments)
    options = {"force": arguments.force, "resume": arguments.resume, "executor": arguments.scheduler, "progress": True}
    _report(arguments, arguments.source, lambda: fieldtw.optimise(experiment, arguments.output, **options))


def exact(arguments: Namespace) -> None:
    experiment = _experiment(arguments)
    _report(arguments, arguments.source, lambda: fieldtw.exact(experiment, arguments.output, force=arguments.force))


def merge(arguments: Namespace) -> None:
    _report(arguments, "merged", lambda: fieldtw.merge(arguments.results, arguments.output, force=arguments.force))


def check(arguments: Namespace) -> None:
    say(fieldtw.check(_experiment(arguments)))


def converge(arguments: Namespace) -> None:
    experiment, options = _experiment(arguments), {"force": arguments.force, "executor": arguments.scheduler}
    _report(
        arguments, arguments.source, lambda: fieldtw.converge(experiment, arguments.output, progress=True, **options)
    )


def models(arguments: Namespace) -> None:
    if arguments.name is not None:
        say(model_text(arguments.name).encode())  # a run file is UTF-8 on any terminal
        return
    width = max(map(len, model_names()), default=0)
    for name in model_names():
        say(f"{name:<{width}}  {tomllib.loads(model_text(name)).get('title', '')}")


def _stored(path: str, use: Callable[[Any], None]) -> None:
    result = fieldtw.read(path)
    try:
        for line in result.attrs["warnings"].splitlines():
            complain("warning", line)
        use(result)
    except (KeyError, IndexError, TypeError, AttributeError, ValueError) as error:
        if isinstance(error, InputError):
            raise InputError(error.message, path if error.key == "result" else error.key) from None
        raise InputError(f"it is not a whole result ({error!r}). Use the file as fieldtw wrote it.", path) from None


def show(arguments: Namespace) -> None:
    _stored(arguments.result, lambda result: say(fieldtw.summary(result)))


def plot(arguments: Namespace) -> None:
    def draw(result: Any) -> None:
        path = Path(arguments.output) if arguments.output else Path(arguments.result).with_suffix(".png")
        _draw(result, _figure_path(path, arguments.result))

    _stored(arguments.result, draw)
