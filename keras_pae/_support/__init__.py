"""Argument checks, atomic files, format versions and progress. Nothing here knows of the method."""
