"""Long queues on random cranes, broken off at random. The soak's queues are too short for many tours."""

from random import Random

import pytest

from asrsd._core.controller import inputs
from asrsd._core.model.event import FINAL
from tests.support.controller_sim import ControllerSim, with_policies


def random_site(random):
    forks, columns = random.choice([2, 2, 3, 4]), random.randint(3, 5)
    crane = f"forks = {forks}\nfork_spacing_m = {random.choice([0.0, 1.0])}\n"
    if random.random() < 0.4:
        crane += f"fork_columns = {[[1, columns - 1]] + [[2, columns]] * (forks - 1)}\n"
    crane += 'name = "C"\nchange_s = 5.0' * (random.random() < 0.3)
    at_once = f"forks = {random.sample(range(1, forks + 1), random.choice([0, 2]))}"
    layouts = [
        f'{{ name = "IO", column = 0, {at_once} }}',
        f'{{ name = "IO", column = 0, {at_once} }}, {{ name = "END", column = {columns + 1} }}',
        f'{{ name = "IN", column = 0, role = "input" }}, '
        f'{{ name = "OUT", column = 6, role = "output", {at_once} }}',
    ]
    slots = "[[aisles.slots]]\nlevels = [2, 2]\nmax_height_m = 1.0" * (random.random() < 0.4)
    aisles, depth = ("A1", "A2") if "name" in crane else ("A1",), random.choice([1, 2])
    return ControllerSim(aisles, columns, 2, random.choice(layouts), crane=crane, slots=slots, depth=depth)


def work_at_random(seed):
    random = Random(seed)
    storage = random.choice(["closest-open", "random", "dos-gbh"])
    sim = with_policies(random_site(random), storage, random.choice(["fcfs", "nearest-neighbour", "milp"]))
    ((name, crane),) = sim.cranes.items()
    state = sim.controller.state
    for turn in range(250):
        draw, loads = random.random(), [load for load in state.pallets if load not in state.get_of]
        if draw < 0.27 or not loads:
            sim.send("store", f"P{turn}", height_m=random.choice([0.5, 0.5, 2.0]))
        elif draw < 0.38:
            sim.send("retrieve", random.choice(loads), priority=random.choice([0, 0, 0, 1, 2]))
        elif draw < 0.40:
            for position, load in enumerate(random.sample(loads, min(3, len(loads))), 1):
                sim.send("retrieve", load, group=f"truck{turn}", position=position)
        elif draw < 0.43:
            sim.send("move", random.choice(loads), slot=random.choice(list(sim.site.slots)))
        elif draw < 0.47:
            for mode in ("manual", "automatic"):
                crane.set_mode(mode)
                sim.report(name)
        elif draw < 0.49:
            fork = random.randint(1, len(crane.forks))
            sim.feed(random.choice([inputs.Pause, inputs.Resume, inputs.Resume])(name, fork))
        elif crane.busy:
            sim.step()
    for fork in range(1, len(crane.forks) + 1):
        sim.feed(inputs.Resume(name, fork))
    for _ in range(5000):
        if not (state.tasks and sim.step()):
            break
    while crane.busy:
        sim.step()
    return sim


@pytest.mark.parametrize("seed", range(8))
def test_all_work_ends_and_the_record_is_the_rack(seed):
    sim = work_at_random(seed)
    state = sim.controller.state
    assert not state.tasks
    assert {pallet.id: pallet.at for pallet in state.pallets.values()} == sim.rack()
    ended = [event for event in sim.events if event.status in FINAL and event.accepted_seq]
    assert {event.error.code for event in ended if event.error} <= {"slot_taken", "no_slot"}
    assert any(len({step.fork for step in command.steps}) > 1 for command in sim.commands)
