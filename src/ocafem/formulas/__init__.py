"""Functions of position: the Datum, its parser and its derivatives."""

from ocafem.formulas.datum import Datum

__all__ = ["Datum"]
