"""From what the networks predict to one path and one set of forces that agree with all evidence."""
