"""Measured figures, printed beside their targets."""

from collections.abc import Iterable
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    value: str
    target: str = ""
    met: bool = True

    def __str__(self) -> str:
        verdict = f"{'ok' if self.met else 'MISSED':8}{self.target}" if self.target else ""
        return f"{self.name:35} {self.value:44} {verdict}".rstrip()


def print_figures(figures: Iterable[Figure]) -> int:
    """Each as soon as it is measured. Returns an exit status: 1 if any target was missed."""
    all_met = True
    for figure in figures:
        print(figure, flush=True)
        all_met &= figure.met
    return 0 if all_met else 1
