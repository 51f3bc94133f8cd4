"""A module beside hidden_forms.py."""

SEEN = False


def remember(n):
    global SEEN
    SEEN = SEEN or n >= 3
    return SEEN
