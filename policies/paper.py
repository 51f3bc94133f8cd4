"""The policies of Vaze and Nair, written as a user would write them."""

from math import sqrt


def full(n: int, s: int, alpha: float) -> float:
    """A server for every job (the paper's A_f)."""
    return n


def fraction(n: int, s: int, alpha: float, share: float = 0.5) -> float:
    """A fixed share of the backlog (Figure 1)."""
    return share * n


def balance_level(n: int, s: int, alpha: float) -> float:
    """n / alpha (A_bal-1)."""
    return n / alpha


def balance_step(n: int, s: int, alpha: float) -> float:
    """Adds n / alpha servers in every slot (A_bal-2)."""
    return s + n / alpha


def sqrt_burst(n: int, s: int, alpha: float) -> float:
    """The best constant count for one burst, never lowered (A_sqrt)."""
    return max(s, 1, sqrt(n * (n - 1.0)) / (2 * sqrt(alpha)))


def sqrt_online(n: int, s: int, alpha: float) -> float:
    """n / sqrt(alpha), and at least 1 (A_sqrt-on)."""
    return max(1, n / sqrt(alpha))


def gamma(n: int, s: int, alpha: float, gamma: float = 0.25) -> float:
    """n / alpha^gamma (A_gamma)."""
    return float(n / alpha**gamma)


def lg(n: int, s: int, alpha: float) -> float:
    """n / alpha^(1/4), never lowered (A_LG)."""
    return max(s, float(n / alpha**0.25))


def quad(n: int, s: int, alpha: float, beta: float = 2.177) -> float:
    """beta * sqrt(n / alpha), for quadratic switching cost (alg)."""
    return beta * sqrt(n / max(alpha, 1))


def quad_balance(n: int, s: int, alpha: float) -> float:
    """Adds sqrt(n / alpha) servers in every slot (Balance)."""
    return s + sqrt(n / alpha)


POLICIES = (
    full,
    fraction,
    balance_level,
    balance_step,
    sqrt_burst,
    sqrt_online,
    gamma,
    lg,
    quad,
    quad_balance,
)
