"""The small language of the formulas that users write. They are parsed and interpreted, never run."""

from smpsim.expressions.expression import Expression

__all__ = ["Expression"]
