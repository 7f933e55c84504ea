"""Errors, limits, threads and the small utilities that every other folder uses."""
