"""Finding the notes in a recording.

`spectra` turns samples into bands, `cues` turns those into a few curves, and `onsets` and
`decisions` read the notes off the curves. `finder` feeds a recording through them in blocks.
"""
