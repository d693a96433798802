"""Small stand-ins for the licensed downloads, generated in their exact file formats around a known motion."""
