"""The measurements behind the docs. None of them is part of the tests."""
