"""Losses, optimisers and measures of error."""
