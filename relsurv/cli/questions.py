"""Put proposals to the user in a terminal, or keep a list of those that nobody has checked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

from relsurv.errors import DataError, RelsurvError, listing
from relsurv.results import printable

_Answer = TypeVar("_Answer")


class Questions:
    def __init__(self, asking: bool) -> None:
        self.asking = asking
        self.unchecked: list[str] = []

    def say(self, text: str) -> None:
        if self.asking:
            print("\n".join(map(printable, text.split("\n"))))

    def ask(
        self, key: str, question: str, proposal: str, read: Callable[[str], _Answer]
    ) -> _Answer | None:
        """Ask until `read` takes the answer. Enter takes the proposal.

        Without a terminal the proposal stands, and `key`, if there is one, is listed as unchecked.
        """
        if not self.asking:
            self.unchecked += [key] * (bool(key) and key not in self.unchecked)
            return read(proposal) if proposal else None
        while True:
            try:
                typed = input(printable(question + f" [{proposal}]" * bool(proposal) + ": "))
            except EOFError:
                raise DataError(
                    "The input ended. To write proposals instead, add --no-ask."
                ) from None
            try:
                if text := typed.strip() or proposal:
                    return read(text)
            except RelsurvError as error:
                self.say(f"  {error}")

    def choose(self, key: str, question: str, proposal: str, choices: Sequence[str]) -> str:
        """Ask for one of some words, or its first letters."""

        def read(text: str) -> str:
            found = [choice for choice in choices if choice.startswith(text.lower())]
            if len(found) != 1:
                raise DataError(f"Type one of: {listing(choices)}.")
            return found[0]

        return self.ask(key, question, proposal, read) or ""
