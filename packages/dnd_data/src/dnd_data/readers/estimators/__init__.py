"""The results of other pose estimators, recognised by their content."""

from dnd_data.readers.estimators.reading import read_estimator

__all__ = ["read_estimator"]
