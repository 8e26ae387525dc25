"""Publishing a folder on an object store, where no rename is atomic.

A folder counts as finished once it has its seal, the file that arrives last. Until then a marker
in it says that it is ours, and may be taken over.
"""

from spark_ppr.errors import RunError
from spark_ppr.io.files.stores import Store

SUCCESS = "_SUCCESS"
_MARKER = "_UNFINISHED"


def is_unfinished(store: Store, folder: str, seal: str) -> bool:
    return bool(store.entry(f"{folder}/{_MARKER}")) and not store.entry(f"{folder}/{seal}")


def empty(store: Store, folder: str, seal: str) -> None:
    """Leave nothing but the marker. The folder stops looking finished before it loses a row."""
    store.write(f"{folder}/{_MARKER}", b"")
    for name in dict.fromkeys([seal, SUCCESS, *(each.name for each in store.children(folder))]):
        if name != _MARKER:
            store.remove(f"{folder}/{name}")


def publish(store: Store, draft: str, folder: str, seal: str) -> None:
    """Replace whatever `folder` holds by the files of `draft`."""
    empty(store, folder, seal)
    for file in sorted(store.children(draft), key=lambda x: (x.name == seal, x.name == SUCCESS)):
        if not store.move(file.path, f"{folder}/{file.name}"):
            raise RunError(f"Another run is writing {folder} too. Run again once it has ended.")
    store.remove(f"{folder}/{_MARKER}")
    store.remove(draft)
