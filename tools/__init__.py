"""Programs for people who work on dsarc. They are not installed."""
