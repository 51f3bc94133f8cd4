"""Standard output and error that keep working after their reader has closed the pipe.

A reader such as `head` may close the pipe early. The command must still save its run and exit with
the verdict of its gates, where click and rich would each exit with 1 on the spot.
"""

import io
from typing import Any, TextIO


class _PipeSafeFile(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def pipe_safe_stream(descriptor: int, encoding: str) -> TextIO:
    """Return a text stream on a file descriptor, which discards output if the pipe is closed."""
    buffer = io.BufferedWriter(_PipeSafeFile(descriptor, "w", closefd=False))
    return io.TextIOWrapper(buffer, encoding, "replace", line_buffering=True)
