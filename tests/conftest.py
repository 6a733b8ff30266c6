import pytest
from browser import page_opener


@pytest.fixture(scope="module")
def open_page():
    """open_page(path) gives a browser.Visit. Skips the test where there is no Chromium."""
    with page_opener() as opener:
        yield opener
