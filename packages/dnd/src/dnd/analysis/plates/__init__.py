"""A result beside the forces that plates measured."""
