"""A run as data: its typed documents, and the folder that holds them."""
