"""Write an HTML page from a template in the package. Every value stays text."""

from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from chirpsieve.support.atomic import replacing


def write_page(path: Path, package: str, name: str, **values: Any) -> None:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string((resources.files(package) / name).read_text("utf-8"))
    with replacing(path) as temporary:
        temporary.write_text(template.render(values), "utf-8", "replace")
