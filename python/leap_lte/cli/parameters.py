"""Click's commands from annotated functions, so that a flag's name, type, default and help are written once.

Typer does the same, but loads Pydantic for it, which adds about 0.1 s to every command.
"""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args, get_origin

import click


class Flag:
    """Annotates a parameter as an option. Without `spellings`, it is named after the parameter."""

    def __init__(
        self, *spellings: str, help: str, metavar: str | None = None, least: int | None = None, most: int | None = None
    ) -> None:
        self._spellings, self._help, self._metavar, self._range = spellings, help, metavar, (least, most)

    def declare(self, name: str, kind: Any, many: bool, default: Any) -> click.Parameter:
        word, required = name.replace("_", "-"), default is inspect.Parameter.empty
        return click.Option(
            [name, *(self._spellings or [f"--{word}/--no-{word}" if kind is bool else f"--{word}"])],
            type=kind if self._range == (None, None) else click.IntRange(*self._range),
            is_flag=kind is bool or None,
            multiple=many,
            required=required,
            show_default=default != "",
            help=self._help,
            metavar=self._metavar,
            **({} if required else {"default": default}),
        )


class Positional:
    """Annotates a parameter as an argument."""

    def __init__(self, *, metavar: str, help: str | None = None) -> None:
        self._metavar, self._help = metavar, help

    def declare(self, name: str, kind: Any, many: bool, default: Any) -> click.Parameter:
        required = default is inspect.Parameter.empty
        return click.Argument(
            [name], required, type=kind, nargs=-1 if many else 1, metavar=self._metavar, help=self._help
        )


def _declared(parameter: inspect.Parameter) -> click.Parameter:
    kind, role = get_args(parameter.annotation)
    if type(None) in get_args(kind):
        kind = get_args(kind)[0]
    if many := get_origin(kind) is list:
        [kind] = get_args(kind)
    declared: click.Parameter = role.declare(
        parameter.name, click.Path(path_type=Path) if kind is Path else kind, many, parameter.default
    )
    return declared


def command(function: Callable[..., None], name: str, cls: type[click.Command] = click.Command) -> click.Command:
    """Each parameter is `Annotated[T, Flag or Positional]`, where T may be a list, and optional."""

    def call(**values: Any) -> None:
        try:
            function(**{key: list(each) or None if isinstance(each, tuple) else each for key, each in values.items()})
        except KeyboardInterrupt:
            # The code that shells expect after Ctrl-C; Click's own would be that of a fault.
            raise click.exceptions.Exit(130) from None

    parameters = [*map(_declared, inspect.signature(function).parameters.values())]
    return cls(name, callback=call, params=parameters, help=function.__doc__)


class OrderedGroup(click.Group):
    """Lists its commands in the order in which they were added."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)
