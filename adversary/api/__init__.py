"""The functions that answer one question about one policy: their arguments, method and run."""
