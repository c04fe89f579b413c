"""Every coercion and check of an argument, written once.

Read ``problem.py`` first. A public function starts from an empty `Problem`, adds its arguments one
by one, and has `entries.checked_values` turn them into arrays for the core.

One argument, in whatever form it comes
    coerce.py        anything array-like, to float64. A new kind of array goes here.
    durations.py     steps and other times, to seconds
    timestamps.py    timestamps, to the steps between them
    units.py         quantities and ``units`` attributes
    matrix.py        a matrix, into its numbers, labels and batch dims
    tables.py        the labels of coordinates, frames and lists. A new labelled kind goes here.
    parameters.py    physical parameters, such as a time constant
    swept.py         the values of a sweep; ticks.py makes a coordinate of any values
    points.py        the points at which to linearize
    options.py       option names, and the engine

The arguments together
    shapes.py        adds a matrix: its shape and labels must fit those before it
    batch_dims.py    the batch dims and coordinates that the arguments share
    step.py          adds dt
    trajectory.py    the times of a trajectory, which its steps must fit
    model.py         adds a plant and its noise; disturbances.py reads ``disturbance_indices``
    delays.py        adds the delays, and the labels of their states
    methods.py       what each method goes with
    arrays.py        all of that, for the functions on plain arrays
    signals.py       the input and the first state of a simulation
    entries.py       finite numbers, valid steps and true covariances

Telling the user
    errors.py        exceptions, warnings and shared wording
    failures.py      the items of a batch that fail
    progress.py      the progress bar of long work
    memory.py        results that would not fit; cgroups.py reads a container's limits
    conversion.py    what d2c and d2d refuse or warn of
"""
