from tests.hw.oai.conftest import library

__all__ = ["library"]
