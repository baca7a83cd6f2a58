from hypothesis import given
from hypothesis import strategies as st
from wakemark.sim import clock


@given(st.integers(0, 10**6), st.sampled_from([0.01, 0.05, 0.1, 0.03]))
def test_round_off_does_not_move_a_time_to_the_next_step(step, dt):
    assert clock.to_steps(step * dt, dt) == step
    assert clock.to_steps((step + 0.01) * dt, dt) == step + 1


@given(st.permutations(range(8)))
def test_phases_keep_their_order_however_processes_are_created(order):
    phases = [clock.MEASURE, clock.attack_phase(0, 0), clock.PUBLISH, clock.attack_phase(1, 999)]
    phases += [clock.deliver_phase(1), clock.TEST, clock.ACTUATE, clock.ADVANCE]
    timer, seen = clock.Clock(0), []

    def process(k):
        for step in range(2):
            yield timer.at(step, phases[k])
            seen.append(k)

    for k in order:
        timer.start(process(k))
    timer.run_until(1, clock.END)
    assert seen == 2 * list(range(8))
