"""What a model is: its text, its symbols and its numbers."""
