"""What a run writes: journal, tables, frame files and lists of problems."""
