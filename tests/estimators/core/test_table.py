"""A table's columns, against plain lists."""

import copy

import numpy as np

from estimators.core.table import Table


def test_columns_follow_every_change_and_a_copy_has_its_own():
    table, plain = Table(value=0), []
    for k in range(40):
        table.append(value=k)
        plain.append(k)
        assert table.value.tolist() == plain
        if k % 7 == 3:
            table.remove(np.array([1]))
            del plain[1]
            assert table.value.tolist() == plain
    twin = copy.deepcopy(table)
    twin.value[0] = -1
    twin.append(value=99)
    assert (twin.value.tolist(), table.value.tolist()) == ([-1, *plain[1:], 99], plain)
