"""The two datasets, bundles and models: their schemas, and how they are built and read back.

Read ``schema.py`` first: it lists the variables.

    compute.py     from a problem to its bundle, through evaluate.py, or lazy.py with dask
    mapping.py     any other computation over a batch, such as gains, in memory or with dask
    build.py       from arrays to a labelled dataset
    bundle.py      reading a bundle back
    delays.py      the record of a bundle's delays
    model.py       reading a model dataset
"""
