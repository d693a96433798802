"""A newcomer can take in each package at a glance, and find a file by its name."""

from collections import Counter
from pathlib import Path

import pytest

PACKAGES = sorted(path.parent for path in Path(__file__).resolve().parents[1].glob("packages/*/src/*/__init__.py"))


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.name)
def test_a_package_has_at_most_ten_loose_modules(package):
    loose = sorted(file.name for file in package.glob("*.py") if not file.name.startswith("__"))
    assert len(loose) <= 10, loose


def test_no_file_name_occurs_three_times():
    counts = Counter(file.name for package in PACKAGES for file in package.rglob("*.py"))
    assert [name for name, count in counts.items() if count >= 3] == ["__init__.py"]
