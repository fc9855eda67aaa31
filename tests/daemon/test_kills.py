from tests.support.soak import soak


def test_nothing_is_lost_or_moved_twice_when_daemon_and_broker_are_killed(live):
    rows = ["time,type,load"]
    for n in range(200):
        rows.append(f"{n},store,P{n}")
        if n >= 50:
            rows.append(f"{n},retrieve,P{n - 50}")
    stream = live.folder / "stream.csv"
    stream.write_text("\n".join(rows))
    live.write(["A1", "A2"], columns=30, levels=4)
    counts = soak(live, stream, 350, daemon_kills=3, broker_kills=2, stocktakes=1, speed=2000)
    midway, at_the_end = counts.pop("loads")
    assert counts == {"requests": 350, "completed": 350, "rejected": 0, "failed": 0, "cancelled": 0}
    assert midway > 0 and at_the_end == 50
