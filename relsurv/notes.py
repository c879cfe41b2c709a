"""Notes that other code has to recognise. Logic reads their code, never their wording.

A note is a ``str``. One that is a plain string has no code, and counts as a caution, so a new note
stands at the front of a report until someone decides otherwise.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import Self


class Severity(Enum):
    """Where a report puts a note."""

    ROUTINE = auto()  # how something was read or done: in the appendix
    EXCLUSION = auto()  # who was left out: in front, unless few were left out in all
    CAUTION = auto()  # could change the conclusion: in front


class Code(Enum):
    """What a note is about."""

    ROWS_SELECTED = auto()
    SKIPPED = auto()  # rows, columns or cultures that hold no data
    SPELLINGS_MERGED = auto()
    READ_AS_NUMBERS = auto()
    AGE_FROM_BIRTH = auto()
    LIFE_TABLE_FILLED = auto()
    OUTCOME_ON_DAY_ZERO = auto()
    OPEN_RECORD_ALIVE = auto()
    NEVER_STARTED = auto()
    IMPUTED = auto()
    NO_LIFE_TABLE = auto()
    OF_CRUDE_MODEL = auto()
    LEFT_OUT = auto()
    MODEL_LACKING = auto()  # why one of several models is not given
    OF_UNSCALED_LIFE_TABLE = auto()  # a sensitivity analysis's note at the multiplier 1
    NOBODY_AT_RISK = auto()

    @property
    def severity(self) -> Severity:
        if self is Code.LEFT_OUT:
            return Severity.EXCLUSION
        return Severity.ROUTINE if self in _ROUTINE else Severity.CAUTION


_ROUTINE = {
    Code.ROWS_SELECTED,
    Code.SKIPPED,
    Code.SPELLINGS_MERGED,
    Code.READ_AS_NUMBERS,
    Code.AGE_FROM_BIRTH,
    Code.LIFE_TABLE_FILLED,
    Code.OUTCOME_ON_DAY_ZERO,
    Code.OPEN_RECORD_ALIVE,
    Code.NEVER_STARTED,
    Code.IMPUTED,
    Code.NO_LIFE_TABLE,
    Code.OF_CRUDE_MODEL,
}


class Note(str):
    """A sentence with a code. Joining or formatting it gives a plain string again."""

    code: Code

    def __new__(cls, code: Code, text: str) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        return note

    def __reduce__(self) -> tuple[type[Self], tuple[Code, str]]:
        return type(self), (self.code, str(self))

    def __deepcopy__(self, memo: object) -> Self:
        return self  # pandas copies a frame's notes at every step


def code_of(note: str) -> Code | None:
    """Give a note's code, if it has one."""
    return note.code if isinstance(note, Note) else None


def severity_of(note: str) -> Severity:
    """Give a note's severity."""
    return note.code.severity if isinstance(note, Note) else Severity.CAUTION


def reworded(note: str, text: str) -> str:
    """Give other words with the same code, as when a template is filled in."""
    return Note(note.code, text) if isinstance(note, Note) else text
