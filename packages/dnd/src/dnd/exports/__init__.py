"""A motion in other programs' formats."""
