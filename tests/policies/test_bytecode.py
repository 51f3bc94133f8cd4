"""A variable counts as unread only if its value can reach nothing but itself."""

import pytest

from policies.hidden_state import bytecode
from policies.hidden_state.bytecode import Use


def is_read(statement):
    scope = {}
    exec(f"def f(n, y, memory):\n global X, Y\n {statement}", scope)
    found = [each for each in bytecode.accesses(scope["f"].__code__) if each.name == "X"]
    assert found
    return any(Use.READ in each.use for each in found)


@pytest.mark.parametrize(
    "statement",
    [
        "X += 1",
        "X = n",
        "X = X + 1",
        "X = max(X, n)",
        "X = X + (1 if n else helper(y))",
        "X.setdefault(n, []).append(y)",
        "X[n] += 1",
        "X[0][n] = 1",
        "X[n] = X.get(n, 0) + 1",
        "X.append(n if y else 0)",
        "X[n].append(y)",
        "Y.X += 1",
        "Y.X.append(n)",
    ],
)
def test_an_update_is_no_read(statement):
    assert not is_read(statement)


@pytest.mark.parametrize(
    "statement",
    [
        "y = X = X + 1; return y",
        "X = y = X + 1; return y",
        "return (X := X + 1)",
        "X, y = n, X; return y",
        "X, Y = f'{n}', X",
        "X[0], y = n, X[0]; return y",
        "X = helper(X, memory)",
        "X += X > 3 and memory.pop()",
        "memory[0] += X",
        "memory[X] = 1",
        "memory.append(X)",
        "X.pop()",
        "X = X + helper(X)",
        "y = X = X + (1 if n else 0)",
        "return X.setdefault(n, 1)",
        "return getattr(Y, 'X')",
        "return X.update(n)",
        "X.get(n).append(1)",
        "y = X; y.append(1)",
        "X.y = 1",
        "if X: X += 1",
        "return [X for _ in range(n)]",
        "(X or Y).append(1)",
    ],
)
def test_anything_else_is_a_read(statement):
    assert is_read(statement)
