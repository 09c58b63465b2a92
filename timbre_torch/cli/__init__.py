"""The ``timbre-torch`` command.

Importing torch takes seconds, so a command imports what does its work only once it runs.
"""
