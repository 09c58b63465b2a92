"""What ``timbre-torch check`` measures."""
