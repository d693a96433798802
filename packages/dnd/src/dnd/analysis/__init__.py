"""What a result says in the terms of a laboratory: angles, moments, steps and jumps."""
