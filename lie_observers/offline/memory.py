"""Running out of memory, as an error with a remedy."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from lie_observers.errors import UnavailableError

_OPENCV_NO_MEMORY = -4  # its StsNoMem


@contextmanager
def memory_errors_explained() -> Iterator[None]:
    """Raise `UnavailableError` for a failed allocation, in whichever library it was."""
    try:
        yield
    except Exception as error:
        if not _is_out_of_memory(error):
            raise
        raise UnavailableError(
            "The memory ran out. Close other programs, split the recording, or lower --jobs or "
            "vision.max_landmarks."
        ) from None


def _is_out_of_memory(error: Exception) -> bool:
    if type(error).__module__.startswith("cv2"):
        return getattr(error, "code", 0) == _OPENCV_NO_MEMORY or "bad_alloc" in str(error)
    return isinstance(error, MemoryError) or getattr(error, "errno", 0) == errno.ENOMEM
