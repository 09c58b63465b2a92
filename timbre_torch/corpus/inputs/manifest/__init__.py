"""Lists of recordings, as people and spreadsheets write them."""
