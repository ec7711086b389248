"""Small files that stand for more than fits are refused before they cost much."""

import bz2
import gzip
import lzma
import tracemalloc

import numpy as np
import pytest
from file_samples import same, saved

from sparsestab import InputError

LINES = b"1 1 1.0\n" * 2**20


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_a_stream_beyond_the_limit_is_neither_kept_nor_unpacked_to_the_end(read, compress):
    content = compress(bytes(2**23) if compress is bz2.compress else LINES) * 400
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"first 1\d\d,\d{3},\d{3} bytes.*--max-bytes"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_a_repetitive_stream_within_the_limit_is_read(read, compress):
    content = saved(np.save, np.eye(800))
    same(read(compress(content), max_bytes=3 * len(content)), np.eye(800))
    with pytest.raises(InputError, match="unpacking the .* file needs"):
        read(compress(content), max_bytes=len(content) - 1)


def test_an_index_that_is_a_date(read):
    entries = "1 1 -1\n1 20240101 2\n20240101 20240101 -3\n"
    arrays = saved(np.savez, row=[0, 20240101], col=[0, 1], data=[1.0, 2.0])
    for content, form in [("i j v\n" + entries, None), (entries, "triplets-1"), (arrays, None)]:
        with pytest.raises(InputError, match="order 20,240,10., but only . indices occur"):
            read(content, form=form)
    stated = read("2000000\n" + entries.replace("20240101", "2000000"), mirror="none")
    assert stated.shape == (2_000_000, 2_000_000)
