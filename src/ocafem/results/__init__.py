"""What is written to results/, and reading it back: the level store, datasets and VTU."""
