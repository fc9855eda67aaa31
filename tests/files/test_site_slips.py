import pytest

from asrsd._core.model.errors import InputError
from asrsd._files.site.config import read_config
from tests.support.small_site import SITE


@pytest.mark.parametrize("encoding, line_end", [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")])
def test_a_site_file_reads_however_an_editor_saved_it(tmp_path, encoding, line_end):
    (path := tmp_path / "site.toml").write_text(
        SITE.replace(' "small', '\xa0"Köln'), encoding, newline=line_end
    )
    assert read_config(path).site == "Köln"


@pytest.mark.parametrize(
    "right, wrong, message",
    [
        ('"small"', "“small”", "typographic quotes"),
        ('"small"', "small", "put text in double quotes"),
        ('"small"', '"small"\nstate_dir = "C:\\asrsd"', "single quotes"),
        ("site =", "site\u3000=", "special space"),
        ("site =", "```toml\nsite =", "code fence"),
        ("width_m = 1.0", "width_m = 1,1", "'column_width_m = 1,1': write decimals with a point"),
        ("columns = 5", 'columns = "5"', r"columns: write 5 without quotes"),
        (SITE, "", "is empty"),
    ],
)
def test_a_slip_in_the_site_file_is_named(tmp_path, right, wrong, message):
    (path := tmp_path / "site.toml").write_text(SITE.replace(right, wrong), "utf-8")
    with pytest.raises(InputError, match=message):
        read_config(path)
