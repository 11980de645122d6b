"""The one lock of the package's settings."""

import os
import threading

lock = threading.RLock()

if hasattr(os, "register_at_fork"):
    # A child must inherit neither a lock that no thread of its own holds, nor half a change.
    os.register_at_fork(
        before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
    )
