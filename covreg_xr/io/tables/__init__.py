"""Tables as people save them: bytes → cells → header and body → dates and numbers → DataArray."""

from covreg_xr.io.tables.read import read_table

__all__ = ["read_table"]
