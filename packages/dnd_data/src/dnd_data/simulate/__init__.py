"""Simulated cameras and estimators, which turn clean motion into training input."""
