"""Discretize a stiff DC motor with its noise, and design a Kalman filter for it."""

import control as ct

import vanloan as vl

# The current settles in 0.4 ms, and the filter runs every 20 ms.
motor = ct.ss(
    [[0, 1, 0], [0, -0.1, 500], [0, -25, -2500]],
    [[0], [0], [1000]],
    [[1, 0, 0]],
    0,
    states=["angle", "speed", "current"],
    inputs=["voltage"],
    outputs=["encoder"],
)

# White noise on the supply voltage, and an encoder that is good to 1 mrad in each sample.
sysd, bundle = vl.c2d(motor, 0.02, L=motor.B, Q=vl.psd(density=0.01), Rd=1e-3**2)
gains = vl.kalman_gains(bundle)

print(f"A DC motor with a noisy supply, sampled every {1000 * sysd.dt:g} ms.")
print("Standard deviations of the noise in one step, and of the filter's error:\n")
print(f"{'':16}{'noise':>8}{'error':>10}{'Kalman gain':>14}")
for state, unit in {"angle": "rad", "speed": "rad/s", "current": "A"}.items():
    noise = bundle.Qd.sel(state=state, state2=state).item() ** 0.5
    error = gains.P_posterior.sel(state=state, state2=state).item() ** 0.5
    gain = gains.filter_gain.sel(state=state).item()
    print(f"{f'{state} [{unit}]':16}{noise:8.4f}{error:10.4f}{gain:14.3f}")
