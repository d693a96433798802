"""What a result says in the terms of a laboratory: angles, moments, steps, jumps, squats and rises from a chair."""
