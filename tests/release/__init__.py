"""The guard: what a release promised, recorded by `scripts/record_release.py`, still holds."""
