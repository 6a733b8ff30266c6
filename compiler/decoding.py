"""Turn the bytes of a spec or a data file into text."""

import codecs
import math

from charset_normalizer import from_bytes

# The encodings that are detected, by preference. The library's own ranking goes by the letters of a language, of which
# a table of numbers has too few: it reads a UTF-8 "£" as "Â£". Latin-1 takes the five bytes that Windows-1252 lacks.
PREFERENCE = {"utf_8": 0, "utf_16": 0, "utf_32": 0, "cp1252": 1, "latin_1": 2, "utf_16_le": 3, "utf_16_be": 3}


def decode(content: bytes) -> tuple[str, str | None]:
    """Return the text and its encoding, which is None if the bytes are not text or contradict their byte-order mark."""
    # Almost any bytes are valid UTF-16, but real UTF-16 has a zero byte in each digit and delimiter.
    allowed = [name for name in PREFERENCE if not name.startswith("utf_16_") or content[:200].count(0) > 2]
    matches = from_bytes(content, cp_isolation=allowed, threshold=math.inf, preemptive_behaviour=False)
    preferred = sorted(matches, key=lambda match: PREFERENCE[match.encoding])
    text, encoding = next(((str(match), match.encoding) for match in preferred if "\0" not in str(match)), ("", None))
    return text, None if content.startswith(codecs.BOM_UTF8) and encoding != "utf_8" else encoding
