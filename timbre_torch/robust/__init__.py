"""What the analysers share under ``robust=True``: the sound itself, its frames and its attack."""
