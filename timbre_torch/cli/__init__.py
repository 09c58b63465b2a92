"""The ``timbre-torch`` command."""
