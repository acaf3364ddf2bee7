"""What dispatchers and workers share. Nothing here does I/O or reads a clock."""
