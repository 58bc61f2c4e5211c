from contextlib import closing

import pytest

from ranloop.hw.oai.ring import find_ring
from tests.enb import Cell, install


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return install(tmp_path_factory.mktemp("build"))


@pytest.fixture
def pair(library, tmp_path):
    cell = Cell(library, tmp_path / "ring", 25)
    with closing(find_ring(tmp_path / "ring")) as ring:
        yield cell, ring
