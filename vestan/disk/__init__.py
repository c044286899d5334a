"""The one rule of writing.

vestan replaces or removes only files that it wrote and that are unchanged since, and never an
input. What it writes is no more readable than what it read.
"""
