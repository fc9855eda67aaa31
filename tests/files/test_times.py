from zoneinfo import ZoneInfo

import pytest

from asrsd._core.model.errors import InputError
from asrsd._files.logs.stream import read_stream
from asrsd._files.tables.options import ReadOptions, RepeatedHour, TimeFormat

BERLIN = ZoneInfo("Europe/Berlin")
# From `date -u -d ... +%s`.
MARCH_4_S, APRIL_3_S, MARCH_31_1405_S, OCTOBER_25_S = 1772582400, 1775174400, 1774965900, 1792886400


@pytest.fixture
def times(tmp_path):
    """The time that each cell is read as, in the order of the cells."""

    def times(*cells, **options):
        path = tmp_path / "log.csv"
        path.write_text(
            "time,type,load\n" + "".join(f'"{cell}",store,{n}\n' for n, cell in enumerate(cells)), "utf-8"
        )
        stream = read_stream(path, ReadOptions(**options))
        return [time_s for time_s, _ in sorted(stream, key=lambda pair: int(pair[1].load))]

    return times


@pytest.mark.parametrize(
    "cell",
    [
        "2026-03-31T14:05:00Z",
        "2026-03-31 16:05:00.0000000 +02:00",
        "2026-03-31T09:05-0500",
        "2026-03-31 14:05:00 UTC",
        "20260331T140500Z",
        "2026/3/31 14:05",
        "31.03.2026, 14:05 Uhr",
        "31.03.2026 16:05:00 MESZ",
        "31/03/26 14:05",
        "03/31/2026 02:05:00 PM",
        "3/31/26 2:05\u202fpm",
        "31-Mar-26 14:05",
        "31. März 2026 14:05",
        "Tue, 31 Mar 2026 14:05:00 GMT",
        "March 31, 2026 2:05 PM",
        "46112.586805556",
        "46112.58681",
        "1774965900",
    ],
)
def test_each_spelling_gives_the_same_instant(times, cell):
    assert times(cell) == [MARCH_31_1405_S]


def test_twelve_am_is_midnight_and_twelve_pm_is_noon(times):
    assert times("4 Mar 2026 12:00 AM", "4 Mar 2026 12:00 PM") == [MARCH_4_S, MARCH_4_S + 43_200]


def test_an_ambiguous_date_names_the_option_that_settles_it(times):
    with pytest.raises(InputError, match=r"line 2, column 'time'.*03/04/2026.*--time-format day-first"):
        times("03/04/2026", "05/04/2026")
    assert times("03/04/2026", time_format=TimeFormat.DAY_FIRST) == [APRIL_3_S]
    assert times("03/04/2026", time_format=TimeFormat.MONTH_FIRST) == [MARCH_4_S]
    assert times("26/03/04", time_format=TimeFormat.YEAR_FIRST) == [MARCH_4_S]


def test_one_clear_date_settles_the_rest(times):
    assert times("03/04/2026", "13/04/2026")[0] == APRIL_3_S
    assert times("03/04/2026", "03/13/2026")[0] == MARCH_4_S
    assert times("03.04.2026") == [APRIL_3_S]


def test_dates_in_both_orders_are_refused(times):
    with pytest.raises(InputError, match=r"line 3.*'04/13/2026'.*day-first"):
        times("13/04/2026", "04/13/2026")


def test_numbers_that_could_be_excel_dates_or_seconds_are_asked_about(times):
    with pytest.raises(InputError, match="--time-format excel or --time-format seconds"):
        times("46085.5")
    assert times("46085.5", time_format=TimeFormat.EXCEL) == [MARCH_4_S + 43_200]
    assert times("46085.5", time_format=TimeFormat.SECONDS) == [46085.5]
    assert times("0", "46085.5") == [0, 46085.5]


def test_times_of_day_alone_serve_only_within_one_day(times):
    assert times("08:00", "09:30:15") == [28_800, 34_215]
    with pytest.raises(InputError, match="--column date=NAME"):
        times("22:00", "23:00", "01:00")


NIGHT = [f"25.10.2026 {clock}" for clock in ("01:00", "01:30", "02:40", "02:10", "03:00")]


def test_the_repeated_hour_names_the_option_that_settles_it(times):
    with pytest.raises(InputError, match=r"line 4.*twice in Europe/Berlin.*--repeated-hour"):
        times(*NIGHT, timezone=BERLIN)


@pytest.mark.parametrize(
    "choice, minutes_utc",
    [
        (RepeatedHour.FIRST, [-60, -30, 40, 10, 120]),
        (RepeatedHour.SECOND, [-60, -30, 100, 70, 120]),
        (RepeatedHour.ROW_ORDER, [-60, -30, 40, 70, 120]),
    ],
)
@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
def test_the_repeated_hour_is_read_as_told(times, choice, minutes_utc, step):
    expected = [OCTOBER_25_S + 60 * minutes for minutes in minutes_utc]
    assert times(*NIGHT[::step], timezone=BERLIN, repeated_hour=choice) == expected[::step]


def test_a_time_in_the_skipped_hour_suggests_another_zone(times):
    with pytest.raises(InputError, match=r"does not exist in Europe/Berlin.*--timezone"):
        times("2026-03-29 02:30", timezone=BERLIN)
