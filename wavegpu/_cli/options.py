"""Options that several commands take."""

from typing import Annotated

import typer

Backend = Annotated[str, typer.Option(help="auto, cuda, cpu or numpy.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an output that exists.")]
