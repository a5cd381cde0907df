"""TOML that is nested too deep, as both greenband and greenband-sim read it."""

import pytest

from greenband.files.documents import parse_toml
from greenband.files.errors import InputError
from greenband_simulator import inputs

REFUSALS = (InputError, inputs.InputError)
DOTS = ".".join("x" * 300)


@pytest.fixture(params=["greenband", "greenband-sim"])
def read(request, tmp_path):
    def reading(text):
        (path := tmp_path / "a.toml").write_text(text)
        return parse_toml(text, path) if request.param == "greenband" else inputs.read_toml(path)

    return reading


@pytest.mark.long
@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "a = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["k", '"k.#"', " 'k' ", r'"\""'])
def test_a_key_of_very_many_parts_is_refused_before_it_is_parsed(read, form, part):
    with pytest.raises(REFUSALS, match="nested too deep"):
        read(form.format(".".join([part] * 100_000)))


@pytest.mark.parametrize(
    "before",
    ['a = ["""x"""", """\n"""]', "a = ['''x'''', '''\n''']", 'a = """\\"""\n\\\\"""', "a = 'C:\\'\n# it's \"\"\""],
)
def test_no_text_before_a_long_key_hides_it_or_its_line(read, before):
    assert "a" in read(before)
    with pytest.raises(REFUSALS, match="nested too deep") as raised:
        read(f'{before}\n{DOTS} = 1\nb = """z"""')
    assert "line 3" in str(raised.value)


@pytest.mark.parametrize("opening", ["[", "{ a = "])
def test_very_many_brackets_are_refused_in_the_same_words(read, opening):
    with pytest.raises(REFUSALS, match="nested too deep"):
        read("a = " + opening * 100_000)


def test_dots_in_text_and_comments_are_no_key(read):
    text = f'a = \'{DOTS}\'  # {DOTS}\nb = """\n{DOTS}\n"""\nc = [{", ".join(["1.5"] * 50)}]\nd = "\\"{DOTS}"'
    assert read(text) == {"a": DOTS, "b": DOTS + "\n", "c": [1.5] * 50, "d": '"' + DOTS}
