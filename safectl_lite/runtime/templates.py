"""Loading the templates of the C code and of the report."""

from pathlib import Path

import jinja2


def strict_templates(module_file: str, *, html: bool) -> jinja2.Environment:
    """Those in the folder `templates` beside that module. An undefined variable is an error."""
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(module_file).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        autoescape=html,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=not html,
    )
