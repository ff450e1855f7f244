"""The honeycomb's buckling margin (Parisi et al. 2022, equation 21)."""


def buckling_margin(t_plate: float, t_h: float, Nxy: float) -> float:
    x1 = 4 * (t_plate - 0.075)
    x2 = 20 * (t_h - 0.1)
    x3 = -6000 * (1 / Nxy + 0.003)
    linear = 0.96 * x1 + 0.986 * x2 - 0.216 * x3
    squares = 0.077 * x1**2 + 0.11 * x2**2 + 0.007 * x3**2
    products = 0.378 * x1 * x2 - 0.106 * x1 * x3 - 0.11 * x2 * x3
    return 0.847 + linear + squares + products
