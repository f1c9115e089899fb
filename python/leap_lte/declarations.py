"""Options declared once, as fields of a dataclass. Checks, flags, help and docstrings are derived from them."""

import dataclasses
import textwrap
from dataclasses import dataclass
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeVar, get_args

from .config import check_number
from .errors import InputError, quoted

_Class = TypeVar("_Class", bound=type)


@dataclass(frozen=True)
class Option:
    """What is declared about one option. `name`, `kind` and `default` come from its field."""

    help: str
    name: str = ""
    #: bool, int, float, str or Path.
    kind: type = str
    default: Any = None
    unit: str = ""
    #: The least and the greatest value of a number.
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    #: What a default of None stands for.
    unset: str = "none"
    #: The value that None stands for while guardrails are on.
    guardrail_default: float | None = None
    #: Other spellings of its flag.
    aliases: tuple[str, ...] = ()
    group: str = ""

    def checked(self, value: Any, where: str = "") -> Any:
        """`value` as this option's type, or an `InputError` that says what is allowed."""
        if value is None and self.default is None:
            return None
        if self.limits:
            check_number(self.name + where, value, Integral if self.kind is int else Real, *self.limits)
            return self.kind(value)
        if self.choices:
            valid, wanted = value in self.choices, f"one of {', '.join(self.choices)}"
        elif self.kind is bool:
            valid, wanted = isinstance(value, bool), "true or false"
        else:
            valid, wanted = isinstance(value, str | Path), "text"
        if not valid:
            raise InputError(f"{self.name}{where} must be {wanted}, not {quoted(value)}")
        return value if isinstance(value, self.kind) else self.kind(value)

    @property
    def default_text(self) -> str:
        value = self.default if self.guardrail_default is None else self.guardrail_default
        if value is None:
            return self.unset
        if self.kind is bool:
            return "true" if value else "false"
        return f"{value:g} {self.unit}".strip() if self.limits else str(value)

    @property
    def allowed_text(self) -> str:
        if self.limits:
            low, high = self.limits
            unit = f" {self.unit}".rstrip()
            return f"{low:g}{unit} or more" if high >= 10**9 else f"{low:g} to {high:g}{unit}"
        return "true, false" if self.kind is bool else ", ".join(self.choices)

    @property
    def described(self) -> str:
        """The help, with the values allowed and the default."""
        allowed = f"{self.allowed_text}; " if self.allowed_text and self.kind is not bool else ""
        default = "required" if self.default is dataclasses.MISSING else f"default: {self.default_text}"
        return f"{self.help} [{allowed}{default}]"


def option(default: Any, help: str, *, secret: bool = False, **declared: Any) -> Any:
    """A dataclass field. `declared` are fields of `Option`, and a `secret` is left out of the repr."""
    return dataclasses.field(default=default, repr=not secret, metadata={"option": Option(help, **declared)})


@cache
def options_of(cls: type) -> dict[str, Option]:
    """The declared fields of a dataclass, by name."""
    return {
        field.name: dataclasses.replace(
            field.metadata["option"],
            name=field.name,
            kind=(get_args(field.type) or [field.type])[0],
            default=field.default,
        )
        for field in dataclasses.fields(cls)
        if "option" in field.metadata
    }


def check_options(instance: Any, where: str = "") -> None:
    """Checks the declared fields of a frozen dataclass, and gives each its declared type. `where` is for messages."""
    cls: type = type(instance)
    for name, declared in options_of(cls).items():
        object.__setattr__(instance, name, declared.checked(getattr(instance, name), where))


def documented(cls: _Class) -> _Class:
    """Adds the list of a dataclass's options to its docstring."""
    entries = (
        textwrap.fill(f"{name}: {declared.described}", 116, initial_indent=" " * 8, subsequent_indent=" " * 12)
        for name, declared in options_of(cls).items()
    )
    # Python 3.13 strips a docstring's indentation, and earlier releases do not.
    summary, _, rest = (cls.__doc__ or "").partition("\n")
    body = textwrap.indent(textwrap.dedent(rest).rstrip(), " " * 4)
    cls.__doc__ = f"{summary}\n{body}\n\n    Attributes:\n" + "\n".join(entries) + "\n"
    return cls
