"""Filling a template, and putting into it the scripts that it needs."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import numpy as np
from plotly.offline import get_plotlyjs

from ... import _core
from ...errors import some_of


class Script(NamedTuple):
    source: str
    #: The page's content security policy lets only the scripts with these digests run.
    digest: str


def number(value: float | None, pattern: str = ".2f") -> str:
    return "\u2013" if value is None or not np.isfinite(value) else format(value, pattern)


def percent(ratio: float | None) -> str:
    return number(None if ratio is None else ratio - 1, "+.1%")


@cache
def _script(name: str) -> Script:
    source = get_plotlyjs() if name == "plotly" else (files(__package__) / f"scripts/{name}.js").read_text("utf-8")
    # A browser turns line ends into line feeds before it takes the digest.
    source = source.replace("\r\n", "\n").replace("\r", "\n").replace("</script", "<\\/script")
    return Script(source, base64.b64encode(hashlib.sha256(source.encode()).digest()).decode())


@cache
def compiled(template: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("leap_lte.evaluation.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "percent": percent, "some_of": some_of}
    return environment.get_template(template)


def render(template: str, context: dict[str, Any], *scripts: str) -> str:
    """Whatever comes from `context` is escaped. Every page can draw charts, and `scripts` names any others."""
    included = [_script(name) for name in ("plotly", "charts", *scripts)]
    return compiled(template).render(context, scripts=included, version=_core.__version__)
