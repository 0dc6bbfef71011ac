"""Trouble that a run survives."""

import logging
from collections import Counter


def report(counters: Counter[str], name: str, message: str, count: int = 1) -> None:
    """Count an event, and explain the first of its kind."""
    if not counters[name]:
        logging.getLogger(__name__).warning(message)
    counters[name] += count
