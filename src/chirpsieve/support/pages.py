"""Write an HTML page from a template in the package. Every value stays text."""

from pathlib import Path
from typing import Any

import jinja2

from chirpsieve.support.atomic import replacing


def render_page(package: str, name: str, **values: Any) -> str:
    loader = jinja2.PackageLoader(package, ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template(name).render(values)


def write_page(path: Path, package: str, name: str, **values: Any) -> None:
    with replacing(path) as temporary:
        temporary.write_text(render_page(package, name, **values), "utf-8", "replace")
