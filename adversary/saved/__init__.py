"""A run as data: its typed documents, the result classes that expose them, and its folder."""
