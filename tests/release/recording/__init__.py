"""What `scripts/record_release.py` runs on a release. The tests read only what it wrote."""
