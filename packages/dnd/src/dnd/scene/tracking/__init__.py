"""The one pass over the pictures: corners, followed from frame to frame, and straight edges."""
