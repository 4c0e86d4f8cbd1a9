import pytest

from rover.common.files.yamlfile import dump_yaml, parse_yaml


@pytest.mark.parametrize("name", ["keys", "no", "007", "a: b", "Küche", "🔑", "C:\\maps"])
def test_a_name_is_written_legibly_and_comes_back(name):
    content = {name: {"name": name, "place": [1.5, 1e-7], "z": None}}
    text = dump_yaml(content)
    assert name in text and parse_yaml(text, "test").data == content


def test_a_path_that_is_not_unicode_can_be_written():
    assert "uDCFF" in dump_yaml({"file": "/data/\udcff.dat"})
