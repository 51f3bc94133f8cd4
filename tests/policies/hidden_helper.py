"""A module beside hidden_forms.py."""

SEEN = False


def remember(n):
    global SEEN
    SEEN = SEEN or n >= 3
    return SEEN


WRITTEN = READ = False


def write(n):
    global WRITTEN
    WRITTEN |= n >= 3


def read():
    return READ
