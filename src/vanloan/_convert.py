"""From a continuous system to a discrete one and its bundle, and from a bundle to a system."""

from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from ._core.sampling import APPROXIMATIONS
from ._inputs.entries import checked_values
from ._inputs.errors import choose
from ._inputs.methods import no_noise_model
from ._inputs.model import with_model
from ._inputs.options import check_name, read_options
from ._inputs.problem import named_batch, one_item
from ._inputs.step import NEEDS_A_STEP
from ._labels.bundle import ONE_ITEM, check_bundle, squeezed, with_system
from ._labels.compute import compute_bundle, with_timing
from ._labels.schema import name_in
from ._systems.building import to_system
from ._systems.python_control import own_name, sampled_name
from ._systems.reading import read_continuous

if TYPE_CHECKING:
    import control
    import scipy.signal


class Discretized(NamedTuple):
    """A discrete system, of the library that the continuous one came from, and its bundle."""

    system: Any
    bundle: xr.Dataset


def c2d(
    sys: Any,
    dt: Any,
    L: Any = None,
    Q: Any = None,
    M: Any = None,
    R: Any = None,
    *,
    Rd: Any = None,
    N: Any = None,
    disturbance_indices: Any = None,
    method: str = "zoh",
    sampling: str = "point",
    sqrt: bool = False,
    noise_inputs: bool = False,
    name: str | None = None,
    input_delay: Any = None,
    output_delay: Any = None,
    alpha: float | None = None,
    prewarp_frequency: float | None = None,
) -> Discretized:
    r"""Discretize one continuous system together with its noise.

    .. math::

        dx/dt = A x + B u + L w, \qquad y = C x + D u + M v

    becomes

    .. math::

        x_{k+1} = A_d x_k + B_d u_k + w_k, \qquad y_k = C_d x_k + D_d u_k + M_d v_k

    Parameters
    ----------
    sys : control.StateSpace, scipy.signal.StateSpace, transfer function, tuple or model dataset
        The continuous system. A tuple is ``(A, B, C, D)``, ``(num, den)`` or ``(z, p, k)``. A
        transfer function takes its process noise through ``disturbance_indices``.
    dt : float, timedelta or quantity
        The step, in seconds unless it has a unit. It must be positive.
    L : array_like, optional
        Where the process noise enters. A vector is one column. Without it, ``Q`` is state-sized.
    Q : array_like, optional
        The spectral density of w, which is not a variance per step: see `psd`. A scalar is that
        times I, and a vector is a diagonal. Without it there is no ``Qd``.
    M : array_like, optional
        Where the sensor noise enters. The default is I.
    R : array_like, optional
        The spectral density of v. It becomes ``Rd = R / dt``.
    Rd : array_like, optional
        The covariance of one sample's sensor noise, kept as it is. Give this or ``R``.
    N : array_like, optional
        The cross density of w and v. It needs ``Q`` and ``R``, and gives the bundle ``Nd``.
    disturbance_indices : int, slice, or list of int or str, optional
        The inputs that are the noise w, in place of ``L``: a list of names or positions, or the
        count of last inputs. They are not inputs of the result. Their columns of D are noise on y.
    method : str
        "zoh" holds u between samples, and "foh" makes it linear. With "foh" the discrete state is
        ``x - hold_offset @ u``, as in `control.c2d`. "tustin" or "bilinear", "euler" or
        "forward_diff", "backward_diff", "gbt", "impulse" and "matched" are python-control's and
        SciPy's, and take no noise and no delay: see :doc:`/methods`.
    sampling : {"point", "average"}
        Whether a sample is y at the start of its step, or the mean of y over the step.
    sqrt : bool
        Whether the bundle also gets ``Qd_sqrt``, a lower-triangular factor of ``Qd``.
    noise_inputs : bool
        Whether to append the process noise as inputs ``wd[0]``, ..., so that B is ``[Bd, I]``.
    name : str, optional
        The name of the discrete system. The default is the one that `control.c2d` gives.
    input_delay, output_delay : float, timedelta, quantity, sequence or dict, optional
        How late u reaches the plant, and y the reading: one time for all channels, one for each,
        or a dict by label. It need not be whole steps. States that hold past values follow the
        plant's, and the result stays exact, ``Qd`` included: see :doc:`/delays`.
    alpha : float, optional
        The weight of "gbt", from 0 ("euler") through 0.5 ("tustin") to 1 ("backward_diff").
    prewarp_frequency : float, optional
        The frequency in rad/s, below Nyquist's, at which "tustin" keeps the response exactly.

    Returns
    -------
    system : control.StateSpace or scipy.signal.StateSpace
        python-control's for a python-control system, with its labels; otherwise SciPy's.
    bundle : xarray.Dataset
        The discrete matrices and covariances, labelled.

    Examples
    --------
    >>> plant = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0, states=["pos", "vel"])
    >>> sysd, bundle = vl.c2d(plant, 3.0, L=[0, 1], Q=2.0, R=0.3)
    >>> float(bundle.Qd.sel(state="pos", state2="vel").round(12))
    9.0
    """
    check_name(name)
    options = read_options(method, sampling, sqrt, alpha=alpha, prewarp_frequency=prewarp_frequency)
    if options.method in APPROXIMATIONS and choose("noise_inputs", noise_inputs, (False, True)):
        raise no_noise_model(options.method, "noise_inputs=True")
    plant = read_continuous("sys", sys)
    problem = with_model(
        one_item("For a sweep, use c2d_batch."),
        plant,
        disturbance_indices,
        L=L,
        Q=Q,
        M=M,
        R=R,
        Rd=Rd,
        N=N,
    )
    problem, options = with_timing(problem, options, dt, input_delay, output_delay)
    bundle, matrices = compute_bundle(problem, options, own_name(plant) or name)
    if name is None and plant.library == "control":
        name = sampled_name(plant.name)
    return Discretized(to_system(plant.library, problem, matrices, noise_inputs, name), bundle)


def c2d_batch(
    sys: Any,
    dt: Any,
    L: Any = None,
    Q: Any = None,
    M: Any = None,
    R: Any = None,
    *,
    Rd: Any = None,
    N: Any = None,
    disturbance_indices: Any = None,
    method: str = "zoh",
    sampling: str = "point",
    sqrt: bool = False,
    engine: str = "auto",
    on_error: str = "raise",
    input_delay: Any = None,
    output_delay: Any = None,
    alpha: float | None = None,
    prewarp_frequency: float | None = None,
) -> xr.Dataset:
    """Discretize many steps, noise levels or systems at once, crossed by the names of their dims.

    Any matrix may be a DataArray with batch dims. A DataArray without matrix dims, given as
    ``Q``, ``R`` or ``Rd``, is a batch of scalars. Dask-backed input gives a lazy bundle.

    Parameters
    ----------
    sys : system, model dataset, or list or dict of like systems
        A system as for `c2d`. A list or dict becomes the dim ``system``. Arguments given here
        override a model dataset's variables.
    dt : float, timedelta, quantity, sequence or xarray.DataArray
        The steps. A sequence becomes the dim ``dt``. Timestamps, such as ``ds.time``, mean the
        steps between them, each labelled by its start. A matrix with an entry for each timestamp
        then loses its last.
        Zero is allowed, unless white noise on y would be divided by it.
    L, Q, M, R, Rd, N, disturbance_indices, method, sampling, sqrt
        As for `c2d`.
    engine : {"auto", "compiled", "numpy"}
        As for `discretize`.
    on_error : {"raise", "nan"}
        With "nan", an item with bad entries or an overflow becomes NaN, and one
        `RuntimeWarning` tells of them all. A fault that the whole batch shares still raises.
    input_delay, output_delay
        As for `c2d`. A DataArray, alone or in a dict, is a sweep. It may have the dim ``input`` or
        ``output`` too. Every item has the states that the longest delay needs.
    alpha, prewarp_frequency : float, optional
        As for `c2d`, one for the whole batch. "matched" takes no batch dims.

    Returns
    -------
    xarray.Dataset
        The bundle. Each variable has only the batch dims that it depends on.

    Examples
    --------
    >>> q = xr.DataArray([0.1, 1.0], dims="q")
    >>> sweep = vl.c2d_batch(vl.models.integrator_chain(2, q), [0.01, 0.1, 1.0])
    >>> sweep.Qd.dims, sweep.Ad.dims
    (('q', 'dt', 'state', 'state2'), ('dt', 'state', 'state2'))
    """
    tolerate = choose("on_error", on_error, ("raise", "nan")) == "nan"
    options = read_options(
        method, sampling, sqrt, engine, alpha=alpha, prewarp_frequency=prewarp_frequency
    )
    plant = read_continuous("sys", sys, several=True)
    problem = with_model(
        named_batch(lazy=True), plant, disturbance_indices, L=L, Q=Q, M=M, R=R, Rd=Rd, N=N
    )
    problem, options = with_timing(
        problem, options, dt, input_delay, output_delay, tolerate=tolerate
    )
    return compute_bundle(problem, options, own_name(plant), tolerate=tolerate)[0]


def to_control(
    bundle: xr.Dataset, *, noise_inputs: bool = False, name: str | None = None
) -> "control.StateSpace":
    """Return the discrete python-control system of a bundle, with its labels.

    Parameters
    ----------
    bundle : xarray.Dataset
        One item, such as ``sweep.isel(dt=0)``.
    noise_inputs, name
        As for `c2d`.

    Returns
    -------
    control.StateSpace
    """
    check_name(name)
    check_bundle(bundle)
    name = sampled_name(name_in(bundle)) if name is None else name
    return _from_bundle("control", bundle, noise_inputs, name)


def to_scipy(bundle: xr.Dataset, *, noise_inputs: bool = False) -> "scipy.signal.StateSpace":
    """Return the discrete SciPy system of a bundle.

    Parameters
    ----------
    bundle : xarray.Dataset
        One item, such as ``sweep.isel(dt=0)``.
    noise_inputs : bool
        As for `c2d`.

    Returns
    -------
    scipy.signal.StateSpace
    """
    return _from_bundle("scipy", check_bundle(bundle), noise_inputs, None)


def _from_bundle(library: str, bundle: xr.Dataset, noise_inputs: bool, name: str | None) -> Any:
    problem = with_system(one_item(ONE_ITEM), squeezed(bundle))
    return to_system(library, problem, checked_values(problem, NEEDS_A_STEP)[0], noise_inputs, name)
