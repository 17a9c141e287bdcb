import numpy as np

from gridrisk.consequence.states import distinct


def test_a_state_that_holds_one_effect_twice_equals_no_other():
    effects = np.arange(200_000)
    states = np.vstack(
        [np.column_stack([effects, effects]), np.column_stack([effects, np.full(len(effects), -1)])]
    )
    assert len(distinct(states)[0]) == len(states)
