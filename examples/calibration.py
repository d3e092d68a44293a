"""Recovers Heston's five parameters from 15 call prices: python examples/calibration.py"""

import time

import numpy as np
from scipy.optimize import least_squares

import rbmc

START = {"v0": 0.04, "kappa": 1.5, "theta": 0.04, "xi": 0.25, "rho": -0.4}
# By Fourier inversion, for v0 = 0.05, kappa = 2, theta = 0.06, xi = 0.4 and rho = -0.7.
QUOTES = np.array(
    [
        [22.0592, 13.738, 7.0617, 2.7087, 0.7016],
        [24.4186, 16.8005, 10.4899, 5.7814, 2.7389],
        [28.4933, 21.6522, 15.8005, 11.023, 7.3239],
    ]
)

calls = rbmc.Problem(
    "exp(-r * s) * max(at(S, s) - K, 0)",
    rbmc.System(
        {
            "dS": "r * S * dt + sqrt(v) * S * dW1",
            "dv": "kappa * (theta - v) * dt + xi * sqrt(v) * dW2",
        },
        initial={"S": 100, "v": "v0"},
        correlation={"W1.W2": "rho"},
        horizon=2,
    ),
    parameters={"r": 0.03, **START},
    sweeps={"s": [0.5, 1, 2], "K": [80, 90, 100, 110, 120]},
)


def calibrate() -> dict[str, float]:
    prepared = rbmc.prepare(calls, rmse=0.03)

    def residuals(numbers: np.ndarray) -> np.ndarray:
        return np.ravel(prepared(dict(zip(START, numbers, strict=True))).estimate - QUOTES)

    bounds = [0.001, 0.1, 0.001, 0.01, -0.99], [1, 10, 1, 2, 0.99]
    fit = least_squares(residuals, list(START.values()), bounds=bounds)
    return dict(zip(START, fit.x.tolist(), strict=True))


if __name__ == "__main__":
    started = time.perf_counter()
    print(*(f"{name} = {value:.4g}" for name, value in calibrate().items()), sep="\n")
    print(f"in {time.perf_counter() - started:.1f} s")
