"""The adaptive loop, its marking, and the Level that each pass gives."""
