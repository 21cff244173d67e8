"""From records to members, their bytes and their arrays."""
