import pytest

from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers.counts_file import read_counts
from tests.lab.samples import PLAN


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as the answer to `PLAN`."""

    def read(content, earlier=()):
        path = tmp_path / "counts.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_counts(path, PLAN, earlier).tolist()

    return read


@pytest.fixture
def refusal(read):
    """Return the one-line message with which the content is refused."""

    def refusal(content, earlier=()):
        with pytest.raises(InputError, match=r"counts\.txt: ") as caught:
            read(content, earlier)
        assert str(caught.value).isprintable()
        return str(caught.value)

    return refusal
