"""The widget that takes uploads, and the one place that uses a private name of Panel's.

Panel has no public hook for an upload that is still arriving. Should it stop calling
`_process_event`, uploads work as before, and `open_upload` refuses a large one once it is whole.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any, ClassVar

import panel as pn

UPLOAD_MEGABYTES = 200


class Uploader(pn.widgets.FileDropper):
    """The browser refuses a file over the limit. So does this, for a browser that did not."""

    limit: ClassVar[int] = UPLOAD_MEGABYTES * 10**6

    def __init__(self, **params: Any) -> None:
        super().__init__(
            max_file_size=f"{UPLOAD_MEGABYTES}MB", previews=[], chunk_size=4_000_000, **params
        )
        self._arriving: bytearray | None = None

    def _process_event(self, event: Any) -> None:
        if event.event_name != "upload_event":
            super()._process_event(event)
            return
        part = event.data
        if part["chunk"] == 1:
            self._arriving = bytearray()
            self.value.clear()
        if self._arriving is None or len(self._arriving) + len(part["data"]) > self.limit:
            self._arriving = None
            return
        self._arriving += part["data"]
        if part["chunk"] == part["total_chunks"]:
            whole = part | {"chunk": 1, "total_chunks": 1, "data": bytes(self._arriving)}
            self._arriving = None
            event = SimpleNamespace(event_name=event.event_name, data=whole)
            super()._process_event(event)
