"""The work behind the command line: one job for each input, from its file to its folder of results."""
