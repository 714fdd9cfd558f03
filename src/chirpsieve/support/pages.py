"""Write an HTML page from a template in the package. Every value stays text."""

from pathlib import Path
from typing import Any

import jinja2

from chirpsieve.support.atomic import replacing


def write_page(path: Path, package: str, name: str, **values: Any) -> None:
    loader = jinja2.PackageLoader(package, ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    template = environment.get_template(name)
    with replacing(path) as temporary:
        temporary.write_text(template.render(values), "utf-8", "replace")
