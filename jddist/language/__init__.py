"""The language of contract scripts: reading and checking them, and working out what each date does.

A script is written in a small part of Python's syntax, and is never run as Python. Nothing here imports
NumPy, so a bad script is refused at once.
"""
