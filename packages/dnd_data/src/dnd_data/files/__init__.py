"""Reading files without running their code, and writing them whole or not at all."""
