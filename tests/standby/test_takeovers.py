"""Real daemons, broker, database and simulated cranes. Starts are slow, so each test meets several faults."""

import json
import resource
import signal

from tests.support.live import wait_for


def test_work_goes_on_through_each_way_of_losing_the_active_daemon(site):
    site.open(["A1", "A2"], columns=30, levels=4)
    a, b = site.computer("pc-a", cables=True), site.computer("pc-b", cables=True)
    for each in (a, b):
        each.write("log_mb = 0.01").start()
    first = site.wait_until_active()
    second = b if first is a else a
    wms = site.work()
    site.wait_for_standby(second)

    # It freezes, and wakes after its lease has passed.
    first.process.send_signal(signal.SIGSTOP)
    site.wait_until_active(second)
    wms.wait_for_progress()
    status = site.status
    first.process.send_signal(signal.SIGCONT)
    site.wait_for_standby(first)
    assert site.peer(["status"]).expect("status") == status

    # It loses only the database. It hears from the broker that it is deposed.
    second.to_database.cut()
    site.wait_until_active(first)
    wms.wait_for_progress()
    wait_for(lambda: "standby" in str(second.get("/healthz")), "it to stand by")
    second.to_database.mend()
    site.wait_for_standby(second)

    # It loses only the broker, and hands over through the database.
    first.to_broker.cut()
    site.wait_until_active(second)
    wms.wait_for_progress()
    first.to_broker.mend()
    site.wait_for_standby(first)

    # Its disk fills.
    resource.prlimit(second.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    site.wait_until_active(first)
    wms.wait_for_progress()
    resource.prlimit(second.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    site.wait_for_standby(second)

    # Its computer burns, and the broker with it, which forgets its sessions.
    first.burn()
    site.broker.kill()
    site.broker.start()
    site.wait_until_active(second)
    wms.wait_for_progress()
    site.check(second)
    assert site.cluster.sql("SELECT min(number) FROM asrsd_log")[0][0] > 2
    assert set(site.alarms()) <= {"standby_absent:standby"}


def test_a_site_joins_in_mid_work_and_its_database_fails_in_each_way(site, cluster):
    site.open(["A1", "A2"], columns=30, levels=4)
    a, b = site.computer("pc-a", cables=True).write(standby=None), site.computer("pc-b")
    a.start()
    wms = site.work()
    wms.wait_for_progress()

    # The empty computer comes first, and must not begin an empty site while the other restarts.
    b.start()
    wait_for(lambda: "has not joined since" in b.log(), "it to notice the daemon without a database")
    assert a.stop() == 0
    a.write().start()
    site.wait_until_active(a)
    site.wait_for_standby(b)
    restore, term = cluster.back_up(), site.status["term"]

    a.to_database.lose_reply_with(b"INSERT 0 1")
    wms.wait_for_progress()
    assert a.to_database.replies_lost == 1 and site.status["term"] == term

    cluster.crash()
    assert "database" in wait_for(lambda: site.alarms().get("database_away:database"), "the alarm")
    refusal = site.watcher.request(id="late", type="store", load="late")
    assert refusal["error"]["code"] == "try_later" and "database" in refusal["error"]["message"]
    status, body = a.get("/healthz")
    assert status == 503 and list(json.loads(body)["problems"]) == ["database_away"]
    cluster.start()
    wms.wait_for_progress()

    active, term = site.wait_until_active(), site.status["term"]
    restore()
    site.wait_until_active(active, after_term=term)
    wms.wait_for_progress()
    assert "database_went_back:database" in site.alarms()

    site.wait_for_standby(standby := b if active is a else a)
    active.burn()
    site.wait_until_active(standby)
    wms.wait_for_progress()
    site.check(standby)
