import pytest

from qmetro_circuits import storage
from qmetro_circuits.errors import RunFolderError


class Length(storage.Record):
    metres: float

    @classmethod
    def upgrade(cls, data, version):
        return {"metres": data["feet"] * 0.3048}


def test_an_older_file_is_upgraded_as_it_is_read(tmp_path, monkeypatch):
    storage.write_document(tmp_path / "a.json", {"feet": 10})
    with pytest.raises(RunFolderError, match=r"a\.json does not describe a length \(metres"):
        storage.read_record(tmp_path / "a.json", Length, "a length")
    monkeypatch.setattr(storage, "FORMAT_VERSION", storage.FORMAT_VERSION + 1)
    assert storage.read_record(tmp_path / "a.json", Length, "a length").metres == 3.048
