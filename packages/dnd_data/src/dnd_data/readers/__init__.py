"""Readers of motion files. Import the submodule for the format: this package loads nothing itself."""
