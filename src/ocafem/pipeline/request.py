"""What a user asks for, and how that reaches every Snakemake process of the run."""

import json
import os
from typing import NamedTuple

VARIABLE = "OCAFEM_REQUEST"


class Request(NamedTuple):
    files: tuple[str, ...] = ()
    overrides: tuple[str, ...] = ()
    """The entries of `--config`."""

    def publish(self) -> None:
        """By the environment, which cluster jobs inherit. Their command lines do not keep every character."""
        os.environ[VARIABLE] = json.dumps(self)

    @classmethod
    def published(cls) -> "Request":
        return cls(*map(tuple, json.loads(os.environ.get(VARIABLE, "[]"))))
