"""``timbre-torch space``: a map of sounds, as a web page, a figure and a table."""
