"""Options that several commands take."""

from typing import Annotated

import typer

Backend = Annotated[str, typer.Option(help="auto, cuda, cpu or numpy.")]
