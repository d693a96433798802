"""Finds each kind of event in the curves, and works out its figures."""
