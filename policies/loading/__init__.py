"""Turns what a user names, such as a built-in name, a file or a function, into a Policy."""
