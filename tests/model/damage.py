"""Files for fuzzing: noise, and good files with a few words changed, which get much further into a reader."""

import gzip
import re

from hypothesis import strategies as st

_AWKWARD = [
    *("", "0", "-1", "0.5", "1e999", "1e-999", "1e18", "9" * 25, "9" * 5000, "NaN", "inf", "²", "٣", "1,234"),
    *("null", "true", "[]", "{}", "[[1]]", '""', '"\\ud800"', "*a", "&a", "<<", "!!binary", "? ", "---"),
    *('"', ",", ";", ":", "\n", "\r", "\0", "\t", "4Gi", "1m", "0000-00-00", "9999-12-31T23:59:59-23:59"),
]


@st.composite
def _edited(draw, samples):
    words = re.findall(r'"[^"\n]*"|[\w.]+|\s+|.', draw(st.sampled_from(samples)))
    solid = [index for index, word in enumerate(words) if len(word) > 1 or word.isalnum()]
    places = st.sampled_from(solid) | st.integers(0, len(words) - 1)
    new_words = st.sampled_from(_AWKWARD) | st.sampled_from(list(words)) | st.text(max_size=3)
    for place, word in draw(st.lists(st.tuples(places, new_words), min_size=1, max_size=3)):
        words[place] = word
    return "".join(words).encode()


def damaged(*samples):
    edited = _edited(samples)
    cut = st.tuples(edited | edited.map(gzip.compress), st.integers(0, 500)).map(lambda x: x[0][: x[1]])
    return st.integers(0, 9).flatmap(lambda kind: {0: st.binary(), 1: cut}.get(kind, edited))
