import io

import pytest

import covreg_xr as cx


@pytest.fixture
def read():
    """`read_table` on text or bytes."""

    def read(content, **options):
        data = content.encode() if isinstance(content, str) else content
        return cx.read_table(io.BytesIO(data), **options)

    return read
