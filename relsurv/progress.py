"""A progress bar for long steps, shown on a terminal alone."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeVar

_Item = TypeVar("_Item")


def progress(items: Sequence[_Item], label: str) -> Iterable[_Item]:
    """Go through `items`, with a bar on standard error once that has taken half a second."""
    from tqdm import tqdm

    bar: Iterable[_Item] = tqdm(items, label, leave=False, disable=None, delay=0.5)
    return bar
