"""From blocks and names to the records of a generation."""
