"""One writer and its workers, in one process or in many."""
