import pytest

pytest.register_assert_rewrite("tests.matrix.outcomes", "tests.matrix.survival")
