"""The analysis file: the options of ``relsurv report`` in TOML, so that it can be run again."""

from __future__ import annotations

import argparse
import os
import re
import tomllib
from collections.abc import Callable
from pathlib import Path

from relsurv.errors import DataError

VERSION = 1
_PATHS = ("cohort", "life_table", "output", "export")
_NOT_OPTIONS = ("help", "config", "save_config")


def sexed(text: str) -> tuple[str, str]:
    """Split 'male=men.txt' into a sex and a path. A path alone has the sex ''."""
    found = re.fullmatch(r"(\w+)=(.+)", text)
    # Folders of Parquet files have names such as sex=1.
    return (found[1], found[2]) if found and not os.path.exists(text) else ("", text)


def _moved(text: str, name: str, move: Callable[[str], object]) -> str:
    """Change a path, keeping the sex that stands before a life table's."""
    sex, path = sexed(text) if name == "life_table" else ("", text)
    return f"{sex}={move(path)}" if sex else str(move(path))


def _actions(parser: argparse.ArgumentParser) -> dict[str, argparse.Action]:
    actions = parser._actions  # noqa: SLF001  (argparse has no public list of them)
    return {action.dest: action for action in actions if action.dest not in _NOT_OPTIONS}


def apply(parser: argparse.ArgumentParser, args: argparse.Namespace, argv: list[str]) -> None:
    """Fill in from the file the options that the command line does not give."""
    from relsurv.columns.names import suggestion
    from relsurv.io.sources import existing

    path, actions = existing(args.config), _actions(parser)
    try:
        stored = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise DataError(
            f"{path.name} is not TOML in UTF-8: {error}. Put text in quotes, and Windows paths in "
            "'single' ones."
        ) from None
    if stored.pop("version", VERSION) != VERSION:
        raise DataError(f"{path.name} is not of version {VERSION}. Upgrade relsurv to read it.")
    typed = {word.partition("=")[0] if word.startswith("--") else word[:2] for word in argv}
    for key, value in stored.items():
        if (action := actions.get(name := key.replace("-", "_"))) is None:
            raise DataError(
                f"{path.name} has the unknown option {key!r}.{suggestion(key, actions)}"
            )
        if typed & set(action.option_strings) or (name == "cohort" and args.cohort):
            continue
        if name in _PATHS:
            value = [f"{k}={v}" for k, v in value.items()] if isinstance(value, dict) else value
            paths = [
                _moved(str(one), name, lambda own: path.parent / Path(own).expanduser())
                for one in (value if isinstance(value, list) else [value])
            ]
            value = paths if name == "life_table" else ",".join(paths)
        if action.nargs == 0:
            if not isinstance(value, bool):
                raise DataError(f"In {path.name}, {key} must be true or false.")
            setattr(args, name, value)
        else:
            setattr(args, name, getattr(parser.parse_args(_words(action, value)), name))


def _words(action: argparse.Action, value: object) -> list[str]:
    """Write a value as it would be typed, so that it gets the command line's own checks."""
    if isinstance(value, dict):
        texts = [
            f"{k}:{','.join(f'{a}={b}' for a, b in v.items())}"
            if isinstance(v, dict)
            else f"{k}={','.join(map(str, v)) if isinstance(v, list) else v}"
            for k, v in value.items()
        ]
    else:
        texts = [str(one) for one in (value if isinstance(value, list) else [value])]
    if not isinstance(action, argparse._AppendAction):  # noqa: SLF001
        texts = [",".join(texts)]
    return (
        [f"{action.option_strings[-1]}={text}" for text in texts]
        if action.option_strings
        else ["--", *texts]
    )


def save(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    """Write every option that has a value, with paths relative to the file."""
    import tomli_w

    from relsurv.io.writing import write_text

    def relative(path: str) -> str:
        try:
            return Path(os.path.relpath(path, Path(args.save_config).parent)).as_posix()
        except ValueError:  # on another Windows drive
            return str(Path(path).resolve())

    stored: dict[str, object] = {"version": VERSION}
    for name in _actions(parser):
        if (value := getattr(args, name)) is None:
            continue
        if name in _PATHS:
            value = (
                [_moved(path, name, relative) for path in value]
                if isinstance(value, list)
                else relative(value)
            )
        elif isinstance(value, list) and value and isinstance(value[0], tuple):
            value = (
                dict(value) if len(dict(value)) == len(value) else [f"{k}={v}" for k, v in value]
            )
        stored[name] = value
    write_text(tomli_w.dumps(stored), args.save_config)
