from ._arrays.discretize import *
from ._arrays.discretizer import Discretizer
