"""Files, their metadata and tar streams, in and out."""
