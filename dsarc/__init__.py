"""An archiver for datasets and photo folders that gives every byte back."""
