"""A Snakemake logger plugin, through which `ocafem run` replaces Snakemake's output on the terminal with its display.

Snakemake's log file stays complete.
"""

import logging
import sys

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

from ocafem.pipeline.progress import DISPLAY


def register() -> str:
    """Make this module known to Snakemake as a plugin, and return its name for `--logger`."""
    registry = LoggerPluginRegistry()
    registry.register_plugin(f"{registry.module_prefix}ocafem", sys.modules[__name__])
    return "ocafem"


class LogHandler(LogHandlerBase):
    """Passes every record to the display, and prints those that the display wants shown, in Snakemake's own format."""

    writes_to_stream = True
    writes_to_file = False
    has_filter = True  # This turns off Snakemake's filter, so that the display gets every record.
    has_formatter = False
    needs_rulegraph = False

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if DISPLAY.handle(record):
                print(self.format(record), file=sys.stderr, flush=True)
        except Exception:  # An exception would end the thread that delivers all later records.
            self.handleError(record)
