from dataclasses import fields

import qmetro_circuits as qm
from qmetro_circuits.cli import options
from qmetro_circuits.control.goal import Goal


def test_every_field_of_the_goal_and_of_the_noise_has_its_flag():
    goal = (
        options.BOUND,
        options.POLICY,
        options.QPU_BUDGET,
        *options.STOPPING,
        options.CIRCUITS[0],
    )
    for kind, flags in ((Goal, goal), (qm.Noise, options.NOISE)):
        assert {flag.name for flag in flags} == {field.name for field in fields(kind)}
