from contextvars import Context

import pytest
from hypothesis import settings

from relsurv.cli import main
from relsurv.errors import quiet

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def unwarned():
    """Keep notes from being raised, in tests that are about something else."""
    with quiet():
        yield


@pytest.fixture
def run(capsys):
    """Run the command line, and give its exit code, output and error output."""

    def call(*words):
        try:
            # In a fresh context, as in a real run, notes are not held back.
            code = Context().run(main, [str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return call
