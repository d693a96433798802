"""The page in a browser: a server on this computer alone, its folder of results, and the jobs that fill it."""
